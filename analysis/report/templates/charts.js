// The two small charts that the report and the live page share.
const byId = (id) => document.getElementById(id);
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

function colour(share) {
  const at = Math.min(Math.max(share, 0), 0.9999) * 4, low = Math.floor(at);
  return `rgb(${VIRIDIS[low].map((v, i) => Math.round(v + (VIRIDIS[low + 1][i] - v) * (at - low)))})`;
}

function extent(values) {
  return values.reduce(([low, high], v) => (v === null ? [low, high] : [Math.min(low, v), Math.max(high, v)]),
    [Infinity, -Infinity]);
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power, found = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) found.push(+(i * step).toPrecision(10));
  return found;
}

// Returns the two scales, and a function that adds an element.
function drawAxes(svg, [first, last], [low, high], xLabel, yLabel) {
  const width = svg.clientWidth, height = 250, left = 56, right = width - 12, top = 8, bottom = height - 40;
  const x = (v) => left + ((v - first) / (last - first)) * (right - left);
  const y = (v) => bottom - ((Math.max(v, low) - low) / (high - low)) * (bottom - top);
  const add = (tag, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  };
  svg.replaceChildren();
  svg.setAttribute("height", height);
  for (const v of ticks(first, last, width / 70)) {
    add("path", { d: `M${x(v)} ${top}V${bottom}`, stroke: "#e6e9ec" });
    add("text", { x: x(v), y: bottom + 15, "text-anchor": "middle" }, v);
  }
  for (const v of ticks(low, high, 6)) {
    add("path", { d: `M${left} ${y(v)}H${right}`, stroke: "#e6e9ec" });
    add("text", { x: left - 5, y: y(v) + 4, "text-anchor": "end" }, v);
  }
  add("rect", { x: left, y: top, width: right - left, height: bottom - top, fill: "none", stroke: "#1b2530" });
  add("text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, xLabel);
  add("text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel);
  return { x, y, add };
}

function drawCurve(svg, curve, xLabel, yLabel, limits) {
  const [least, most] = extent(curve.values), last = curve.start + curve.step * (curve.values.length - 1);
  const { x, y, add } = drawAxes(svg, [curve.start, last], limits || [Math.max(least, most - 90) - 1, most + 2], xLabel, yLabel);
  const points = curve.values.map((v, i) => `${x(curve.start + i * curve.step).toFixed(1)},${y(v).toFixed(1)}`);
  add("polyline", { points: points.join(" "), fill: "none", stroke: "#0072b2" });
}

// Without coordinates the sweeps are laid out in rows.
function laidOut(xs, ys) {
  const known = !xs.includes(null) && !ys.includes(null), perRow = Math.ceil(Math.sqrt(4 * xs.length));
  return known ? [xs, ys, true] : [xs.map((_, i) => i % perRow), xs.map((_, i) => -Math.floor(i / perRow)), false];
}

// The nearest position that lies the way of an arrow key, such as [0, 1] for up. At the edge, the same one.
// Sideways counts double, so that a key keeps to its row or column where it can. Left and right also step through
// the sweeps that share a place.
function neighbour(givenXs, givenYs, from, [right, up]) {
  const [xs, ys] = laidOut(givenXs, givenYs);
  const twins = xs.map((_, i) => i).filter((i) => xs[i] === xs[from] && ys[i] === ys[from]);
  if (right && twins[twins.indexOf(from) + right] !== undefined) return twins[twins.indexOf(from) + right];
  const distances = xs.map((_, i) => {
    const dx = xs[i] - xs[from], dy = ys[i] - ys[from], ahead = dx * right + dy * up;
    return ahead > 1e-9 ? Math.hypot(ahead, 2 * (dx * up - dy * right)) : null;
  });
  const found = distances.indexOf(extent(distances)[0]);
  return found < 0 ? from : found;
}

// Colours each position by its path gain, and grey if it has none.
// Returns a function from a click to the nearest position.
function drawGrid(canvas, givenXs, givenYs, gains, marked, planned, across = "x") {
  const [xs, ys, known] = laidOut(givenXs, givenYs);
  const axes = (known && planned ? [planned.x, planned.y] : [xs, ys]).map((v) => [...new Set(v)].sort((a, b) => a - b));
  const spans = axes.map((v) => v[v.length - 1] - v[0]);
  const gaps = axes.map((v) => extent(v.slice(1).map((value, i) => value - v[i]))[0]);
  const [stepX, stepY] = gaps.map((gap, i) => (isFinite(gap) ? Math.max(gap, spans[i] / 200) : Math.min(...gaps, 1)));
  const width = canvas.clientWidth, left = known ? 46 : 2;
  const scaleX = Math.min((width - left - 8) / (spans[0] + stepX), 260 / (spans[1] + stepY), 60 / stepX);
  const scaleY = Math.max(scaleX, 24 / (spans[1] + stepY));
  const mapWidth = (spans[0] + stepX) * scaleX, mapHeight = (spans[1] + stepY) * scaleY, height = mapHeight + 66;
  const x = (v) => left + (v - axes[0][0]) * scaleX, y = (v) => 4 + (axes[1][0] + spans[1] - v) * scaleY;
  const ratio = window.devicePixelRatio || 1, pen = canvas.getContext("2d");
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  pen.scale(ratio, ratio);
  pen.fillStyle = "#e6e9ec";
  pen.fillRect(left, 4, mapWidth, mapHeight);
  const [low, high] = extent(gains), cell = [stepX * scaleX, stepY * scaleY];
  gains.forEach((gain, i) => {
    pen.fillStyle = gain === null ? "#888" : colour((gain - low) / (high - low || 1));
    pen.fillRect(x(xs[i]), y(ys[i]), cell[0] + 0.5, cell[1] + 0.5);
  });
  for (const [stroke, thickness] of marked >= 0 ? [["#fff", 4], ["#d55e00", 2]] : []) {
    Object.assign(pen, { strokeStyle: stroke, lineWidth: thickness });
    pen.strokeRect(x(xs[marked]) - 1, y(ys[marked]) - 1, cell[0] + 2, cell[1] + 2);
  }
  const write = (text, at, baseline, textAlign) => {
    Object.assign(pen, { fillStyle: "#1b2530", font: "12px system-ui, sans-serif", textAlign });
    pen.fillText(text, at, baseline);
  };
  const cm = (v) => `${+(v * 100).toFixed(1)} cm`;
  if (known) {
    write(`${across} = ${cm(axes[0][0])}`, left, mapHeight + 20, "left");
    if (spans[0]) write(cm(axes[0][0] + spans[0]), left + mapWidth, mapHeight + 20, "right");
    write(cm(axes[1][0]), left - 5, mapHeight + 2, "right");
    if (spans[1]) write(cm(axes[1][0] + spans[1]), left - 5, 14, "right");
  }
  if (isFinite(low)) {
    for (let i = 0; i < 220; i++) {
      pen.fillStyle = colour(i / 220);
      pen.fillRect(left + i, mapHeight + 34, 1.5, 10);
    }
    write(low.toFixed(1), left, mapHeight + 59, "left");
    write("Path gain (dB)", left + 110, mapHeight + 59, "center");
    write(high.toFixed(1), left + 220, mapHeight + 59, "right");
  }
  return (click) => {
    const distances = xs.map((_, i) =>
      Math.hypot(x(xs[i]) + cell[0] / 2 - click.offsetX, y(ys[i]) + cell[1] / 2 - click.offsetY));
    return distances.indexOf(extent(distances)[0]);
  };
}
