// The explorer's numbers, which explorer.py packs, and how they are written.
// Text from the user's file is only ever set as textContent or drawn as plain text on the canvas.

const MS_PER_DAY = 86400000;

const element = (id) => document.getElementById(id);

function make(tag, text = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

// The numbers

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

async function unpack(base64) {
  const stream = new Blob([bytesOf(base64)]).stream();
  const text = await new Response(stream.pipeThrough(new DecompressionStream("deflate"))).text();
  const types = { "<f4": Float32Array, "<f8": Float64Array, "<i4": Int32Array };
  return JSON.parse(text, (_, value) =>
    value?.dtype ? new types[value.dtype](bytesOf(value.base64).buffer) : value);
}

const data = await unpack(element("explorer-data").textContent);
const samples = data.samples;
const state = { view: data.views[0], layer: 0, selected: null };
let map = null; // Bokeh's objects for the present view.

// Words

function numberText(value, digits) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return String(+value.toPrecision(digits));
  return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: digits });
}

function percentText(percent) {
  return percent >= 99.5 ? ">99%" : percent < 0.5 ? "<1%" : `${Math.round(percent)}%`;
}

function dateText(days, zone) {
  const date = new Date(Math.round(days * MS_PER_DAY / 1000) * 1000);
  // Swedish dates are written year first.
  const inZone = (timeZone) => date.toLocaleString("sv-SE", { timeZone }).replace(" 00:00:00", "");
  try {
    return inZone(zone.replace(/^UTC(?=[+-])/, "") || "UTC");
  } catch {
    return `${inZone("UTC")} UTC`; // The browser does not know the zone.
  }
}

function coordinateText(axis, value) {
  const { kind, zone } = data.axes[axis];
  if (kind === "date") return dateText(value, zone);
  if (kind === "number") return String(+value.toPrecision(12));
  const turned = kind === "longitude" ? value - 360 * Math.round(value / 360) : value;
  const size = +Math.abs(turned).toFixed(8);
  const sides = kind === "longitude" ? "EW" : "NS";
  return `${size}°${size % 180 === 0 ? "" : sides[turned > 0 ? 0 : 1]}`;
}

function tickTexts(axis, ticks) {
  const { kind } = data.axes[axis];
  const isDaysApart = kind === "date" && Math.abs(ticks[1] - ticks[0]) >= 1;
  return ticks.map((tick) => {
    if (kind === "latitude" && Math.abs(tick) > 90) return "";
    const text = coordinateText(axis, tick);
    return isDaysApart ? text.split(" ")[0] : text;
  });
}

function rowText(index) {
  let row = samples.rows[index];
  if (!samples.rasterShape) return `${samples.rowWord} ${row}`;
  const cell = [];
  for (const count of [...samples.rasterShape].reverse()) {
    cell.unshift(row % count);
    row = Math.floor(row / count);
  }
  return `cell [${cell.join(", ")}]`;
}

function valueFacts(index) {
  const facts = samples.ids.map(([name, column]) => [name, column[index]]);
  facts.push([samples.name, String(+samples.values[index].toPrecision(10))]);
  if (!Number.isNaN(samples.expected[index])) {
    facts.push(["Neighbours expect", numberText(samples.expected[index], data.digits)]);
  }
  return facts;
}

function allFacts(index) {
  const facts = valueFacts(index);
  if (!Number.isNaN(samples.expected[index])) {
    facts.push(["Chance of an outlier", percentText(100 * samples.chance[index])]);
  }
  if (samples.causes[index]) facts.push(["Possibly", samples.causes[index]]);
  data.axes.forEach(({ name, kind, zone }, axis) => {
    const value = samples.coords[axis][index]; // A longitude stays as it is in the file.
    facts.push([name, kind === "date" ? dateText(value, zone) : String(+value.toPrecision(12))]);
  });
  return facts;
}

function cellFacts(x, y) {
  const { extent: [left, right, bottom, top], counts: [across, up], values, axes } = state.view;
  const column = Math.floor((x - left) / (right - left) * across);
  const row = Math.floor((y - bottom) / (top - bottom) * up);
  const cell = row * across + column;
  const isInside = column >= 0 && column < across && row >= 0 && row < up;
  if (!isInside || Number.isNaN(values[0][cell])) return null;
  // A position is rounded to the power of ten just under a cell's side.
  const position = [[x, (right - left) / across], [y, (top - bottom) / up]].map(([at, side], k) => {
    const step = 10 ** Math.floor(Math.log10(side));
    return coordinateText(axes[k], Math.round(at / step) * step);
  });
  const facts = data.layers.map(({ name, limit }, k) =>
    [name, limit !== null ? percentText(values[k][cell]) : numberText(values[k][cell], data.digits)]);
  return [position.join(", "), facts];
}

function fill(box, title, facts) {
  const list = make("dl");
  for (const [name, text] of facts) list.append(make("dt", name), make("dd", text));
  box.replaceChildren(make("strong", title), list);
}
