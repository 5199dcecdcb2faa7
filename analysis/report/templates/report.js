// Pointing at a path, in a figure or in the table, marks it everywhere.
function markPath(number) {
  for (const node of document.querySelectorAll("[data-path]")) {
    node.classList.toggle("marked", node.dataset.path === number);
  }
  const row = document.querySelector(`tr[data-path="${number}"]`);
  for (const note of document.querySelectorAll(".pointed")) note.textContent = row.dataset.text;
  return row;
}

// Marks may overlap, as an image in the floor does its wall's, so the nearest one counts.
function nearestMark(figure, pointer) {
  const distance = (mark) => {
    const box = mark.getBoundingClientRect();
    return Math.hypot(box.x + box.width / 2 - pointer.clientX, box.y + box.height / 2 - pointer.clientY);
  };
  const marks = [...figure.querySelectorAll("[data-path]")], distances = marks.map(distance);
  const least = Math.min(...distances), REACH_PIXELS = 24;
  return least < REACH_PIXELS ? marks[distances.findIndex((d) => d < least + 1)] : null;
}

for (const type of ["pointermove", "pointerdown"]) {
  for (const figure of document.querySelectorAll(".marks")) {
    figure.addEventListener(type, (pointer) => {
      const mark = nearestMark(figure, pointer);
      if (!mark) return;
      const row = markPath(mark.dataset.path), list = row.closest(".scroll");
      list.scrollTop = row.offsetTop - list.clientHeight / 2;
    });
  }
}
for (const row of document.querySelectorAll("tr[data-path]")) {
  for (const type of ["pointerenter", "focus"]) row.addEventListener(type, () => markPath(row.dataset.path));
}

// A selection of several cells is copied as whole rows, with a column for each end of an interval.
document.addEventListener("copy", (event) => {
  const selection = getSelection();
  if (!selection.rangeCount) return;
  const range = selection.getRangeAt(0), around = range.commonAncestorContainer;
  const table = around.closest?.("td, th") ? null : around.closest?.("table");
  if (!table) return;
  const lines = JSON.parse(table.dataset.lines).filter((_, row) => range.intersectsNode(table.rows[row]));
  event.clipboardData.setData("text/plain", lines.join("\n") + "\n");
  event.preventDefault();
});
for (const button of document.querySelectorAll(".tools button")) {
  button.addEventListener("click", () => {
    getSelection().selectAllChildren(byId(button.dataset.copies) ?? button.closest("figure").querySelector("table"));
    // Unlike navigator.clipboard, this also works on a page that is served without TLS.
    const copied = document.execCommand("copy");
    if (copied) getSelection().removeAllRanges();
    button.textContent = copied ? "Copied" : "Press Ctrl-C";
    setTimeout(() => (button.textContent = "Copy"), 2000);
  });
}
for (const link of document.querySelectorAll("figure:has(img) a[download]")) {
  link.href = link.closest("figure").querySelector("img").src;
}

// The command wraps between its words, and not at a flag's hyphen.
const command = byId("command"), word = (text) => Object.assign(document.createElement("span"), { textContent: text });
command?.replaceChildren(...command.textContent.split(/( )/).map((text) => (text === " " ? text : word(text))));

// Paper cannot be unfolded.
let folded = [];
window.addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const details of folded) details.open = true;
});
window.addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)));

// The map on which a click shows one position's response.
function explore(data) {
  const levels = atob(data.levels), count = data.x_m.length, columns = levels.length / count;
  const shown = (value, digits) => (value === null ? "unknown" : value.toFixed(digits));
  const grid = byId("grid"), response = byId("response");
  let chosen = 0, nearest;

  function show(index) {
    chosen = Math.min(Math.max(index, 0), count - 1);
    nearest = drawGrid(grid, data.x_m, data.y_m, data.path_gain_db, chosen, undefined, data.axes[0]);
    const values = Array.from(levels.slice(chosen * columns, (chosen + 1) * columns),
      (level) => data.top + (level.charCodeAt(0) / 255 - 1) * data.range);
    drawCurve(response, { start: data.start, step: data.step, values }, "Delay (ns)", "Envelope (dB)",
      [data.top - data.range + 10, data.top + 3]);
    const saved = response.cloneNode(true);
    saved.setAttribute("width", response.clientWidth);
    saved.setAttribute("style", "font: 12px sans-serif");
    response.closest("figure").querySelector("a").href =
      `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(saved))}`;
    const [x, y] = [data.x_m[chosen], data.y_m[chosen]], cm = (metres) => `${+(metres * 100).toFixed(2)} cm`;
    const place = x === null ? `Sweep ${chosen}` : `${data.axes[0]} = ${cm(x)}, ${data.axes[1]} = ${cm(y)}`;
    const where = [place, data.labels[data.label_of[chosen]]].filter(Boolean).join(", ");
    byId("chosen").textContent = `${where}: first arrival ${shown(data.first_arrival_ns[chosen], 2)} ns, ` +
      `delay spread ${shown(data.rms_delay_spread_ns[chosen], 2)} ns, ` +
      `path gain ${shown(data.path_gain_db[chosen], 1)} dB.`;
  }

  grid.addEventListener("click", (click) => show(nearest(click)));
  grid.addEventListener("keydown", (key) => {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[key.key];
    if (way) { key.preventDefault(); show(neighbour(data.x_m, data.y_m, chosen, way)); }
  });
  window.addEventListener("resize", () => grid.clientWidth && show(chosen));
  show(0);
}
if (byId("positions")) explore(JSON.parse(byId("positions").textContent));
