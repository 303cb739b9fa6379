// The explorer's figure, which BokehJS draws, and the controls around it.

const ZOOM_STEP = 2;
const AXIS_ROOM = { x: 56, y: 52 }; // In pixels, for the ticks and the labels.
const LEAST_WIDTH = 200;
const HEIGHTS = { least: 220, most: 620, aroundTheMap: 290 };

function frameSize(view) {
  const width = Math.max(element("map").clientWidth, LEAST_WIDTH) - AXIS_ROOM.x;
  const [left, right, bottom, top] = view.extent;
  const wanted = width * (view.aspect ? view.aspect * (top - bottom) / (right - left) : 0.7);
  const room = Math.min(window.innerHeight - HEIGHTS.aroundTheMap, HEIGHTS.most);
  return [width, Math.round(Math.max(Math.min(wanted, room), HEIGHTS.least))];
}

function newFigure(view) {
  const [width, height] = frameSize(view);
  const figure = Bokeh.Plotting.figure({
    frame_width: width, frame_height: height, tools: [], toolbar_location: null,
    x_range: [0, 1], y_range: [0, 1], min_border_left: AXIS_ROOM.x - 4, min_border_right: 4,
    min_border_top: 4, min_border_bottom: AXIS_ROOM.y - 4, outline_line_color: "#999",
  });
  figure.grid.visible = false;
  [figure.below[0], figure.left[0]].forEach((axis, k) => {
    // Given as a string, a label between dollar signs would be read as a formula.
    axis.axis_label = new Bokeh.PlainText({ text: view.axisLabels[k] });
    axis.setv({ axis_label_text_font_style: "normal", minor_tick_line_color: null });
    if (k) axis.major_label_orientation = "vertical"; // Long numbers then take no more room.
    axis.ticker.desired_num_ticks = Math.max(Math.round((k ? height : width) / 110), 3);
    axis.formatter.doFormat = (ticks) => tickTexts(view.axes[k], ticks);
  });
  return figure;
}

function addMarks(figure, view) {
  const source = (columns) => new Bokeh.ColumnDataSource({ data: columns });
  const [x, y, size, text] = ["x", "y", "size", "text"].map((field) => ({ field }));
  const marks = {
    palette: new Bokeh.LinearColorMapper({ palette: ["white"], nan_color: "rgba(0, 0, 0, 0)" }),
    cells: source({ image: [] }),
    dots: source({ x: [], y: [], size: [], fill: [], edge: [] }),
    rings: source({ x: [], y: [], size: [] }),
    numbers: source({ x: [], y: [], text: [] }),
    selection: source({ x: [], y: [] }),
  };
  const places = source({
    x: view.places.map((place) => place[0]),
    y: view.places.map((place) => place[1]),
    text: view.places.map((_, k) => data.placeNames[k]),
  });
  const [left, right, bottom, top] = view.extent;
  figure.image({
    image: { field: "image" }, x: left, y: bottom, dw: right - left, dh: top - bottom,
    color_mapper: marks.palette, source: marks.cells,
  });
  figure.scatter({
    x, y, size, fill_color: { field: "fill" }, line_color: { field: "edge" }, line_width: 0.7,
    source: marks.dots,
  });
  for (const [colour, width] of [["white", 4], [data.flagColour, 2]]) {
    figure.scatter({ x, y, size, fill_color: null, line_color: colour, line_width: width, source: marks.rings });
  }
  figure.scatter({
    x, y, size: 15, marker: "diamond", fill_color: data.placeColour, line_color: "black", source: places,
  });
  for (const labelled of [marks.numbers, places]) {
    figure.text({
      x, y, text, x_offset: 9, y_offset: -5, text_font_size: "12px", text_font_style: "bold",
      text_color: "black", background_fill_color: "white", background_fill_alpha: 0.85,
      padding: [0, 2], border_radius: 3, source: labelled,
    });
  }
  for (const [colour, width] of [["white", 4], ["black", 2]]) {
    figure.scatter({
      x, y, size: 24, marker: "square", fill_color: null, line_color: colour, line_width: width,
      source: marks.selection,
    });
  }
  return marks;
}

function listen(figure) {
  // The wheel alone scrolls the page. A drag does too, on a touch screen, until the map is zoomed.
  const wheel = new Bokeh.WheelZoomTool({ modifiers: { ctrl: true }, zoom_on_axis: false, speed: 1 / 300 });
  const pan = new Bokeh.PanTool();
  figure.add_tools(wheel, pan);
  const isTouchScreen = matchMedia("(pointer: coarse)").matches;
  if (isTouchScreen) figure.toolbar.active_drag = null;
  figure.toolbar.active_scroll = wheel;
  figure.on_event("mousemove", onHover);
  figure.on_event("mouseleave", () => { element("explorer-tip").hidden = true; });
  figure.on_event("tap", onClick);
  let isWaiting = false;
  const onMove = () => {
    if (isWaiting) return;
    isWaiting = true;
    requestAnimationFrame(() => {
      isWaiting = false;
      element("explorer-tip").hidden = true;
      const isZoomed = figure.x_range.max - figure.x_range.min < map.wholeWidth / MARGIN;
      if (isTouchScreen) figure.toolbar.active_drag = isZoomed ? pan : null;
      drawSamples();
    });
  };
  figure.x_range.change.connect(onMove);
  figure.y_range.change.connect(onMove);
}

async function build({ keepsZoom = false } = {}) {
  const view = state.view;
  const former = map;
  const status = element("explorer").dataset; // "ready" tells a test that it is drawn.
  delete status.ready;
  const figure = newFigure(view);
  const near = view.near ?? Int32Array.from(samples.values.keys());
  map = { figure, near, positions: positionsIn(view), ...addMarks(figure, view) };
  showAll();
  if (keepsZoom) {
    for (const name of ["x_range", "y_range"]) {
      figure[name].setv({ start: former.figure[name].start, end: former.figure[name].end });
    }
  }
  drawLayer();
  select(null);
  listen(figure);
  const holder = element("explorer-plot");
  holder.style.height = `${figure.frame_height + AXIS_ROOM.y}px`;
  former?.figure.document?.clear();
  await Bokeh.Plotting.show(figure, holder);
  status.ready = "";
}

// The controls

function showSuspect(index) {
  const shows = (view) => view.ringed.includes(index);
  const isNear = (view) => view.near?.includes(index);
  const view = [state.view, ...data.views].find(isNear) ?? [state.view, ...data.views].find(shows);
  if (view !== state.view) {
    element("explorer-views").value = data.views.indexOf(view);
    state.view = view;
    build();
  } else if (!inSight([index], 1).length) {
    showAll();
  }
  select(index);
  element("explorer").scrollIntoView({ block: "nearest" });
}

function addControls() {
  data.layers.forEach((layer, k) => {
    const button = make("button", layer.name);
    button.onclick = () => {
      state.layer = k;
      drawLayer();
    };
    element("explorer-layers").append(button);
  });
  const views = element("explorer-views");
  views.hidden = !state.view.label;
  views.append(...data.menu.map((k) => new Option(data.views[k].label, k)));
  views.value = 0;
  views.onchange = () => {
    const formerAxes = String(state.view.axes);
    state.view = data.views[views.value];
    build({ keepsZoom: String(state.view.axes) === formerAxes });
  };
  element("explorer-in").onclick = () => zoom(ZOOM_STEP);
  element("explorer-out").onclick = () => zoom(1 / ZOOM_STEP);
  element("explorer-all").onclick = showAll;
  document.addEventListener("showsample", (event) => showSuspect(event.detail));
  element("explorer-close").onclick = () => select(null);
  document.querySelectorAll("#first-suspects tbody tr").forEach((row, k) => {
    const button = make("button", String(k + 1));
    button.title = "Show it on the map";
    row.cells[0].replaceChildren(button);
    row.onclick = () => showSuspect(samples.numbered[k]);
  });
}

Bokeh.logger.set_level("warn");
element("map").classList.add("explored");
try {
  await build();
} catch (error) {
  element("map").classList.remove("explored"); // The picture comes back.
  throw error;
}
addControls();
drawLayer();
let width = element("map").clientWidth;
window.addEventListener("resize", () => {
  const isShown = element("explorer").clientWidth > LEAST_WIDTH; // It is not, in print.
  if (!isShown || element("map").clientWidth === width) return;
  width = element("map").clientWidth;
  build();
});
