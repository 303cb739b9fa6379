// The review: a list of the suspects to sort, filter and mark, and the verdict file that results.
// Text from the data or from the reader is only ever set as text.
"use strict";
(async () => {
  const part = (name) => document.getElementById(`review-${name}`);
  if (!part("data")) return;
  const bytes = Uint8Array.from(atob(part("data").textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const data = await new Response(stream).json();

  const ROWS_AT_A_TIME = 100;
  const COLUMNS = ["sample", "variable", "value", "verdict", "reason"];
  const suspects = data.rows.map(([sample, value, onMap, cells]) => ({ sample, value, onMap, cells }));
  const view = { column: null, direction: 1, count: ROWS_AT_A_TIME, selected: null };

  // The marks. They outlast a reload, which is how a sheet's report changes its variable.

  const keyOf = (variable, sample) => JSON.stringify([variable, sample]);
  const storageKey = JSON.stringify([location.pathname, data.job, data.earlier]);
  const marks = new Map(data.earlier.map((mark) => [keyOf(mark.variable, mark.sample), mark]));
  try {
    for (const [key, mark] of JSON.parse(sessionStorage.getItem(storageKey)) ?? []) marks.set(key, mark);
  } catch { /* Storage is turned off. The marks then last as long as the page does. */ }

  const markOf = ({ sample, value }) => marks.get(keyOf(data.variable, sample))
    ?? { sample, variable: data.variable, value, verdict: "", reason: "" };
  const decided = () => [...marks.values()].filter((mark) => mark.verdict);

  function change(suspect, changes) {
    marks.set(keyOf(data.variable, suspect.sample), { ...markOf(suspect), ...changes });
    try {
      sessionStorage.setItem(storageKey, JSON.stringify([...marks]));
    } catch { /* As above. */ }
    drawCount();
  }

  // The file

  function cellText(text, column) {
    const isFormula = column !== "value" && /^[=+\-@\t\r]/.test(text);
    return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
  }

  part("download").onclick = () => {
    const lines = decided().map((mark) => COLUMNS.map((column) => cellText(mark[column], column)));
    const text = [COLUMNS, ...lines].map((line) => `${line.join(",")}\n`).join("");
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    link.download = data.file;
    link.click();
  };

  // The list

  function make(tag, properties = {}, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  // A number may have commas, a percent sign or a leading "over" or "under".
  const numberIn = (text) => Number(text.replace(/^(over|under|[<>])\s*|[,%]/g, "").replace("−", "-") || NaN);

  function compare(first, second) {
    const [a, b] = [first, second].map((suspect) => suspect.cells[view.column]);
    const gap = numberIn(a) - numberIn(b);
    return view.direction * (Number.isNaN(gap) ? a.localeCompare(b, "en", { numeric: true }) : gap);
  }

  function wanted() {
    const words = part("filter").value.trim().toLowerCase();
    const verdict = part("which").value;
    const found = suspects.filter((suspect) => (verdict === "any" || markOf(suspect).verdict === verdict)
      && (!words || [suspect.sample, ...suspect.cells].some((cell) => cell.toLowerCase().includes(words))));
    return view.column === null ? found : found.sort(compare);
  }

  function rowOf(suspect) {
    const mark = markOf(suspect);
    const verdict = make("select", { ariaLabel: `Verdict on ${suspect.sample}` },
      new Option("", ""), new Option("keep"), new Option("drop"));
    verdict.value = mark.verdict;
    verdict.onchange = () => change(suspect, { verdict: verdict.value });
    const reason = make("input", { ariaLabel: `Reason for ${suspect.sample}`, value: mark.reason });
    reason.oninput = () => change(suspect, { reason: reason.value });
    const [name, ...cells] = suspect.cells;
    const show = make("button", { title: "Show it on the map" }, name);
    show.onclick = () => document.dispatchEvent(new CustomEvent("showsample", { detail: suspect.onMap }));
    const contents = [document.getElementById("explorer") ? show : name, ...cells, verdict, reason];
    const className = suspect.onMap === view.selected ? "selected" : "";
    return make("tr", { className }, ...contents.map((content) => make("td", {}, content)));
  }

  function drawCount() {
    const count = decided().length;
    part("count").textContent = `${count} verdict${count === 1 ? "" : "s"} so far.`;
    part("download").disabled = !count;
  }

  function draw() {
    const found = wanted();
    part("rows").replaceChildren(...found.slice(0, view.count).map(rowOf));
    part("shown").textContent = `${Math.min(view.count, found.length)} of ${suspects.length} shown.`;
    part("more").hidden = found.length <= view.count;
    [...part("header").cells].forEach((cell, k) => {
      cell.ariaSort = k !== view.column ? null : view.direction > 0 ? "ascending" : "descending";
    });
  }

  part("header").append(...data.header.map((name, k) => {
    const button = make("button", { title: "Sort by this column" }, name);
    button.onclick = () => {
      Object.assign(view, { column: k, direction: view.column === k ? -view.direction : 1 });
      draw();
    };
    return make("th", { scope: "col" }, button);
  }), ...["Verdict", "Reason"].map((name) => make("th", { scope: "col" }, name)));
  part("filter").oninput = draw;
  part("which").onchange = draw;
  part("more").onclick = () => {
    view.count += ROWS_AT_A_TIME;
    draw();
  };

  // A suspect that is chosen on the map gets a button there, which leads to its row.
  document.addEventListener("sampleselected", ({ detail: { index, card } }) => {
    const suspect = suspects.find((each) => each.onMap === index);
    view.selected = index;
    draw();
    if (!suspect) return;
    const button = make("button", { id: "review-find" }, "Keep or drop it");
    button.onclick = () => {
      const rank = wanted().indexOf(suspect);
      if (rank < 0 || rank >= view.count) {
        part("which").value = "any";
        part("filter").value = suspect.sample;
        draw();
      }
      const row = part("rows").querySelector(".selected");
      row.scrollIntoView({ block: "center" });
      row.querySelector("select").focus();
    };
    card.append(button);
  });

  draw();
  drawCount();
  document.getElementById("review").parentElement.classList.add("reviewed");
})();
