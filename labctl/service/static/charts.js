// The dashboard's two charts. A reflection is [real, imaginary].

const RADIUS = 200;
const OHMS = [10, 25, 50, 100, 250];

function add(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  parent.append(element);
}

// A curve from memory has gaps where the antenna has not been read.
function outlineWithGaps(frequency, points) {
  const step = Math.min(...frequency.slice(1).map((hertz, i) => hertz - frequency[i]));
  const pen = (i) => (i && frequency[i] - frequency[i - 1] < 1.5 * step ? "L" : "M");
  return points.map(([x, y], i) => `${pen(i)}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
}

function onSmith([real, imaginary]) {
  const scale = RADIUS / Math.max(1, Math.hypot(real, imaginary));
  return [real * scale, -imaginary * scale];
}

export function drawSmith(svg, { limit, reading, sweep, reference, possible }) {
  svg.replaceChildren();
  add(svg, "line", { class: "grid", x1: -RADIUS, x2: RADIUS });
  for (const ohms of OHMS) {
    const n = ohms / 50;
    const label = reference ? ohms : n;
    add(svg, "circle", { class: "grid", cx: (RADIUS * n) / (n + 1), r: RADIUS / (n + 1) });
    add(svg, "text", { class: "end", x: (RADIUS * (n - 1)) / (n + 1) - 2, y: 9 }, label);
    for (const sign of [1, -1]) {
      const [x, y] = onSmith([(n * n - 1) / (n * n + 1), (sign * 2 * n) / (n * n + 1)]);
      const arc = `M${RADIUS} 0A${RADIUS / n} ${RADIUS / n} 0 0 ${sign > 0 ? 1 : 0} ${x} ${y}`;
      add(svg, "path", { class: "grid", d: arc });
      add(svg, "text", { x: x * 1.1, y: y * 1.07 }, `${sign > 0 ? "+" : "−"}j${label}`);
    }
  }
  add(svg, "circle", { class: "rim", r: RADIUS });
  add(svg, "circle", { class: "limit", r: (RADIUS * (limit - 1)) / (limit + 1) });
  for (const side of ["antenna", "tuned"]) {
    const points = sweep?.[side]?.map(onSmith);
    if (points) add(svg, "path", { class: `trace ${side}`, d: outlineWithGaps(sweep.frequency, points) });
  }
  if (possible?.length) add(svg, "path", { class: "possible", d: possible.map((z) => `M${onSmith(z)}h0`).join("") });
  for (const side of reading ? ["antenna", "tuned"] : []) {
    const [cx, cy] = onSmith(reading[side]);
    add(svg, "circle", { class: `point ${side}`, cx, cy, r: 7 });
  }
}

function roundSteps(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (decade * factor) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

export function drawCurve(svg, { limit, reading, sweep, bands, hint }) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  if (!(sweep?.frequency.length > 1)) return add(svg, "text", { x: width / 2, y: height / 2 }, hint);
  const [left, right, top, bottom] = [30, width - 12, 12, height - 34];
  const [low, high] = [sweep.frequency[0], sweep.frequency.at(-1)];
  const worst = Math.max(limit, ...sweep.antenna_vswr.map((vswr) => vswr ?? Infinity));
  const ceiling = [3, 5, 10, 20, 50].find((vswr) => vswr > worst) ?? 100;
  const x = (frequency) => left + ((right - left) * (frequency - low)) / (high - low);
  const y = (vswr) => bottom - ((bottom - top) * Math.log(Math.min(vswr ?? ceiling, ceiling))) / Math.log(ceiling);

  for (const band of bands.filter((band) => band.low < high && band.high > low)) {
    const [from, to] = [x(Math.max(band.low, low)), x(Math.min(band.high, high))];
    add(svg, "rect", { class: "band", x: from, y: top, width: to - from, height: bottom - top });
  }
  for (const vswr of [1, 1.5, 2, 3, 5, 10, 20, 50, 100].filter((vswr) => vswr <= ceiling)) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(vswr), y2: y(vswr) });
    add(svg, "text", { class: "end", x: left - 6, y: y(vswr) }, vswr);
  }
  for (const frequency of roundSteps(low, high, Math.max(3, width / 70))) {
    add(svg, "text", { x: x(frequency), y: bottom + 12 }, +(frequency / 1e6).toFixed(6));
  }
  add(svg, "text", { class: "end", x: right, y: bottom + 27 }, "MHz");
  add(svg, "line", { class: "limit", x1: left, x2: right, y1: y(limit), y2: y(limit) });
  for (const [side, key] of [["antenna", "antenna_vswr"], ["tuned", "vswr"]]) {
    const points = sweep[key]?.map((vswr, i) => [x(sweep.frequency[i]), y(vswr)]);
    if (points) add(svg, "path", { class: `trace ${side}`, d: outlineWithGaps(sweep.frequency, points) });
    if (reading && low <= reading.frequency && reading.frequency <= high) {
      add(svg, "circle", { class: `point ${side}`, cx: x(reading.frequency), cy: y(reading[key]), r: 5.5 });
    }
  }
}
