// What the explorer draws, and how it answers the pointer.

// More dots than this would hide the map and slow the drawing, so they wait for a closer view.
const MOST_DOTS = 2500;
const REACH = 9; // In pixels: the pointer picks a sample that is this near.
const MARGIN = 1.04; // The whole view, in widths of the map.

const { ndarray } = Bokeh.require("core/util/ndarray");

// Places and colours

function positionsIn(view) {
  return view.axes.map((axis) => data.axes[axis].kind !== "longitude" ? samples.coords[axis]
    : samples.coords[axis].map((east) => east - 360 * Math.round((east - view.middleLongitude) / 360)));
}

function colourIndex(breaks, value) {
  if (Number.isNaN(value)) return NaN;
  let low = 0;
  let high = breaks.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (value >= breaks[middle]) low = middle + 1; else high = middle;
  }
  return low;
}

function inSight(indices, most) {
  const [x, y] = map.positions;
  const { min: left, max: right } = map.figure.x_range;
  const { min: bottom, max: top } = map.figure.y_range;
  const found = [];
  for (const i of indices) {
    if (x[i] < left || x[i] > right || y[i] < bottom || y[i] > top) continue;
    if (found.push(i) > most) break;
  }
  return found;
}

// The samples nearest to a point, if any is within reach. They are several if they share a place.
function samplesAt(atX, atY, indices) {
  const [x, y] = map.positions;
  const { x_range: xRange, y_range: yRange, frame_width: width, frame_height: height } = map.figure;
  const xScale = width / (xRange.max - xRange.min);
  const yScale = height / (yRange.max - yRange.min);
  let least = REACH ** 2;
  let found = [];
  for (const i of indices) {
    const square = ((x[i] - atX) * xScale) ** 2 + ((y[i] - atY) * yScale) ** 2;
    if (square < least) [least, found] = [square, [i]];
    else if (square === least) found.push(i);
  }
  return found;
}

function columnsOf(indices) {
  const [x, y] = map.positions;
  return { x: indices.map((i) => x[i]), y: indices.map((i) => y[i]) };
}

// Drawing

// In square pixels.
function mapAreaInSight() {
  const { x_range: x, y_range: y, frame_width: width, frame_height: height } = map.figure;
  const [left, right, bottom, top] = state.view.extent;
  const share = (length, range) => Math.min(length / (range.max - range.min), 1);
  return width * share(right - left, x) * height * share(top - bottom, y);
}

function drawSamples() {
  const layer = data.layers[state.layer];
  const { colours, breaks } = layer.scale;
  const visible = inSight(map.near, MOST_DOTS);
  const isCrowded = visible.length > MOST_DOTS;
  map.drawn = isCrowded ? [] : visible;
  map.ringed = inSight(state.view.ringed, data.mostRings).slice(0, data.mostRings);
  element("explorer-crowded").hidden = !isCrowded;
  const size = Math.min(Math.max(Math.sqrt(mapAreaInSight() / visible.length) / 4, 3.5), 9);
  const isAbove = (i) => layer.limit !== null && samples.values[i] > layer.limit;
  const shade = (i) => colourIndex(breaks, samples.values[i]);
  const isDark = (i) => layer.showsValues ? shade(i) < colours.length / 2 : isAbove(i);
  map.dots.data = {
    ...columnsOf(map.drawn),
    size: map.drawn.map(() => size),
    fill: map.drawn.map((i) => layer.showsValues ? colours[shade(i)] : isAbove(i) ? "black" : "white"),
    edge: map.drawn.map((i) => isDark(i) ? "white" : "black"),
  };
  const isNumbered = (i) => samples.numbered.includes(i);
  map.rings.data = { ...columnsOf(map.ringed), size: map.ringed.map((i) => isNumbered(i) ? 17 : 11) };
  // Samples of one hole share a label.
  const numbered = map.ringed.filter(isNumbered);
  const labelOf = (i) => numbered.filter((j) => map.positions.every((axis) => axis[i] === axis[j]))
    .map((j) => samples.numbered.indexOf(j) + 1).join(", ");
  map.numbers.data = { ...columnsOf(numbered), text: numbered.map(labelOf) };
}

function drawLayer() {
  const { scale, caption } = data.layers[state.layer];
  const { counts: [across, up], values } = state.view;
  const indices = Float32Array.from(values[state.layer], (value) => colourIndex(scale.breaks, value));
  map.palette.setv({ palette: scale.colours, low: -0.5, high: scale.colours.length - 0.5 });
  map.cells.data = { image: [ndarray(indices, { dtype: "float32", shape: [up, across] })] };
  drawSamples();

  element("explorer-caption").textContent = caption;
  element("explorer-quantity").textContent = scale.label;
  const bar = element("explorer-bar");
  bar.className = scale.extension;
  bar.style.background = `linear-gradient(to right, ${scale.colours.join(", ")})`;
  element("explorer-ticks").replaceChildren(...scale.ticks.map(([position, text]) => {
    const tick = make("span", text);
    tick.style.left = `${100 * position}%`;
    return tick;
  }));
  [...element("explorer-layers").children].forEach((button, k) =>
    button.setAttribute("aria-pressed", k === state.layer));
}

function select(index, nOthers = 0) {
  state.selected = index;
  map.selection.data = columnsOf(index === null ? [] : [index]);
  const card = element("explorer-card");
  card.hidden = index === null;
  if (index === null) return;
  const facts = element("explorer-facts");
  fill(facts, `Sample: ${rowText(index)}`, allFacts(index));
  if (nOthers) facts.append(make("small", `${nOthers} more here. Click again for the next.`));
  document.dispatchEvent(new CustomEvent("sampleselected", { detail: { index, card: facts } }));
  // The card takes the corner that is furthest from the sample.
  const share = (range, at) => (at - range.start) / (range.end - range.start);
  card.classList.toggle("left", share(map.figure.x_range, map.positions[0][index]) > 0.5);
  card.classList.toggle("low", share(map.figure.y_range, map.positions[1][index]) > 0.5);
}

function show(centreX, centreY, width, height) {
  const upward = state.view.isDownward ? -1 : 1;
  map.figure.x_range.setv({ start: centreX - width / 2, end: centreX + width / 2 });
  map.figure.y_range.setv({ start: centreY - upward * height / 2, end: centreY + upward * height / 2 });
}

function showAll() {
  const { extent: [left, right, bottom, top], aspect } = state.view;
  let width = MARGIN * (right - left);
  let height = MARGIN * (top - bottom);
  if (aspect) {
    const shape = map.figure.frame_height / map.figure.frame_width / aspect;
    [width, height] = [Math.max(width, height / shape), Math.max(height, width * shape)];
  }
  map.wholeWidth = width;
  show((left + right) / 2, (bottom + top) / 2, width, height);
}

// By default it closes in on the selected sample, or else on the middle.
function zoom(factor, centre = null) {
  const { x_range: x, y_range: y } = map.figure;
  if ((x.max - x.min) / factor >= map.wholeWidth) return showAll();
  if (!centre && factor > 1 && state.selected !== null) {
    centre = map.positions.map((axis) => axis[state.selected]);
  }
  const [centreX, centreY] = centre ?? [(x.min + x.max) / 2, (y.min + y.max) / 2];
  show(centreX, centreY, (x.max - x.min) / factor, (y.max - y.min) / factor);
}

function onHover({ x, y, sx, sy }) {
  const [index] = [...samplesAt(x, y, map.ringed), ...samplesAt(x, y, map.drawn)];
  const content = index === undefined ? cellFacts(x, y) : [`Sample: ${rowText(index)}`, valueFacts(index)];
  const tip = element("explorer-tip");
  tip.hidden = !content || index === state.selected;
  if (tip.hidden) return;
  fill(tip, ...content);
  const frame = element("explorer-plot");
  const beside = (at, size, room) => Math.max(at + 14 + size < room ? at + 14 : at - 14 - size, 0);
  tip.style.left = `${beside(sx, tip.offsetWidth, frame.clientWidth)}px`;
  tip.style.top = `${beside(sy, tip.offsetHeight, frame.clientHeight)}px`;
}

function onClick(event) {
  const [ringed] = samplesAt(event.x, event.y, map.ringed);
  const [x, y] = ringed === undefined ? [event.x, event.y] : map.positions.map((axis) => axis[ringed]);
  const here = [...new Set([ringed ?? [], samplesAt(x, y, map.near)].flat())];
  select(here[(here.indexOf(state.selected) + 1) % here.length] ?? null, here.length - 1);
  onHover(event); // A touch screen has no hover, so a tap reads the map too.
}
