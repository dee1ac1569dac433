// Polls the run's folder and redraws. Names from files are only ever set as text.
const POLL_MS = 500, QUIET_SECONDS = 60;
const WIDTH = 480, HEIGHT = 260, LEFT = 62, RIGHT = 14, TOP = 10, BOTTOM = 40;
const $ = (id) => document.getElementById(id);
let token = "";

function html(tag, text, ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

function svg(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

const short = (value) => (value === null ? "–" : String(Number(value.toPrecision(6))));

function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function scale(values, from, to) {
  let low = Math.min(...values), high = Math.max(...values);
  if (high - low <= 1e-9 * Math.abs(high)) [low, high] = [low - 1, high + 1];
  const size = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = size * [1, 2, 5, 10].find((factor) => (high - low) / (size * factor) <= 6);
  const ticks = [];
  for (let n = Math.floor(low / step); n <= Math.ceil(high / step); n++) ticks.push(n * step);
  return { ticks, at: (value) => from + ((to - from) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]) };
}

function plot(title, label, xs, lines, breaks = []) {
  const x = scale(xs, LEFT, WIDTH - RIGHT), y = scale(lines.flat().filter((v) => v !== null), HEIGHT - BOTTOM, TOP);
  const chart = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  for (const tick of x.ticks) {
    chart.append(svg("line", { x1: x.at(tick), x2: x.at(tick), y1: TOP, y2: HEIGHT - BOTTOM }));
    chart.append(svg("text", { x: x.at(tick), y: HEIGHT - BOTTOM + 16, "text-anchor": "middle" }, short(tick)));
  }
  for (const tick of y.ticks) {
    chart.append(svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y.at(tick), y2: y.at(tick) }));
    chart.append(svg("text", { x: LEFT - 6, y: y.at(tick) + 4, "text-anchor": "end" }, short(tick)));
  }
  chart.append(svg("text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, label));
  lines.forEach((line, age) => {
    const isStart = (i) => !i || line[i - 1] === null || breaks.some((edge) => xs[i - 1] < edge && edge < xs[i]);
    const steps = line.map((value, i) => {
      if (value === null) return "";
      const point = `${x.at(xs[i]).toFixed(1)} ${y.at(value).toFixed(1)}`;
      return isStart(i) ? `M${point}L${point}` : `L${point}`;
    });
    chart.append(svg("path", { d: steps.join(""), class: age ? "older" : "newest" }));
  });
  return html("figure", html("figcaption", title), chart);
}

function stateOf(now) {
  if (now.problem) return ["bad", now.problem];
  const run = now.run;
  if (run?.ended) {
    const level = { passed: "good", completed: "good", unfinished: "doubtful" }[run.verdict] ?? "bad";
    const words = { passed: "passed", completed: "is complete", failed: "failed", error: "ended in an error" };
    return [level, `The run ${words[run.verdict] ?? "was stopped"}${run.problem ? `: ${run.problem}` : "."}`];
  }
  if (!now.cube) return ["", `Waiting for a sweep in ${now.source}.`];
  if (now.done === now.rows) return ["good", "The sweep is complete."];
  if (now.forward_done < now.rows) return ["", `Forward pass: ${now.forward_done} of ${now.rows} rows.`];
  if (now.age > QUIET_SECONDS) {
    return ["doubtful", `No new row for ${duration(now.age)}. The run is waiting for an instrument or a person, or has died.`];
  }
  return ["", "Measuring."];
}

function say(level, text) {
  $("state").className = level;
  $("state").textContent = text;
}

function show(now) {
  say(...stateOf(now));
  $("title").textContent = now.run?.name ?? now.tuner ?? "labctl watch";
  const record = Object.entries(now.run?.record ?? {}).filter(([, value]) => value).map((pair) => pair.join(" "));
  $("subtitle").textContent = [now.cube, ...record, now.simulated && "simulated data"].filter(Boolean).join(" · ");
  Object.assign($("progress"), { max: now.rows ?? 1, value: now.done ?? 0 });
  const left = now.seconds_left && !now.run?.ended && `about ${duration(now.seconds_left)} left, settling aside`;
  const counts = [now.cube && `${now.done} of ${now.rows} rows`, left, now.faults && `failed tries: ${now.faults}`];
  $("count").textContent = counts.filter(Boolean).join(" · ");
  if (!now.done) return [$("values"), $("plots")].forEach((part) => part.replaceChildren());

  const latest = now.columns.map((column) => [column.name, `${short(column.values.at(-1))} ${column.unit}`]);
  if (now.tuner) latest.unshift(["code", String(now.traces[0].code)]);
  $("values").replaceChildren(...latest.map(([name, value]) => html("div", html("dt", name), html("dd", value))));
  const megahertz = now.frequency.map((hertz) => hertz / 1e6), breaks = now.gaps.map(([a, b]) => (a + b) / 2e6);
  const traces = ["s11", "s21"].slice(0, now.ports).map((name) =>
    plot(`|${name.toUpperCase()}| (dB), newest rows`, "Frequency (MHz)", megahertz, now.traces.map((t) => t[name]), breaks));
  const columns = now.columns.map((column) =>
    plot(column.name + (column.unit && ` (${column.unit})`), "Row", now.column_rows, [column.values]));
  $("plots").replaceChildren(...traces, ...columns);
}

async function poll() {
  try {
    const reply = await fetch("api/sweep", { headers: token ? { Authorization: `Bearer ${token}` } : {} });
    $("login").hidden = reply.status !== 401;
    if (reply.ok) show(await reply.json());
    else say("bad", reply.status === 401 ? "Enter the token." : (await reply.json()).detail);
  } catch {
    say("bad", "labctl watch does not answer, so this page is out of date.");
  }
  setTimeout(poll, POLL_MS);
}

$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = $("token").value.trim();
});
poll();
