import { showMemory, showMeter, showSelector } from "./antennas.js";
import { drawCurve, drawSmith } from "./charts.js";
import { $, element, figure } from "./elements.js";
import { call, download, follow } from "./link.js";

const HISTORY_ROWS = 100;
const DRIFT_DEGREES_PER_SECOND = 2;
// A routine check is over sooner, and its reason would only make the page jump.
const MEASURING_SHOWN_AFTER_MS = 250;
const STATES = { transmitting: "Transmitting", disconnected: "Disconnected", recovering: "Recovering" };
const RELEASE_WARNING = "PTT cannot be read. Relays will move now, so make sure that the radio is not transmitting.";
const REASONS = { request: "asked", frequency: "radio moved", drift: "drift" };

const megahertz = (hertz) => (hertz / 1e6).toFixed(6).replace(/0{1,3}$/, "");

let status = null;
let sweep = null;
let isOnline = false;
let isSweeping = false;
let isSweepWanted = false;
let measuringTimer = null;

// A bare number is in MHz. In many countries a phone's number pad has a comma and no point.
function typedFrequency(text) {
  const typed = text.trim();
  return /^[\d.,]+$/.test(typed) ? `${typed.replace(",", ".")}MHz` : typed || null;
}

const showError = (error) => void Object.assign($("error"), { textContent: error.message, hidden: false });

function command(name, body = {}) {
  $("error").hidden = true;
  return call(name, body).catch(showError);
}

function sweepRange() {
  const { frequency, model, bands } = status;
  if ($("range").value === "all" || frequency === null) return { points: 401 };
  const band = bands.find((band) => band.low <= frequency && frequency <= band.high);
  return {
    start: Math.max(model.start, Math.min(frequency * 0.94, band?.low ?? Infinity)),
    stop: Math.min(model.stop, Math.max(frequency * 1.06, band?.high ?? 0)),
  };
}

// A sweep moves the path relays, so only a page in view asks for one, and only if its user has said so.
async function sweepIfWanted() {
  if (!isSweepWanted || isSweeping || document.hidden || status?.state !== "ready") return;
  isSweepWanted = false;
  if (!$("auto-sweep").checked && !status.meter) return;
  isSweeping = true;
  await call("sweep", sweepRange()).catch((error) => {
    console.warn(error);
    if (status.meter) showSweep(null); // Nothing is remembered there.
  });
  isSweeping = false;
  sweepIfWanted();
}

function showSweep(latest) {
  sweep = latest;
  $("export").disabled = !sweep;
  showCharts();
}

function showCharts() {
  if (!status) return;
  const isCurrent = sweep?.code === status.code;
  const shown = sweep && (isCurrent ? sweep : { ...sweep, tuned: null, vswr: null });
  const data = { limit: status.vswr_limit, reading: status.reading, sweep: shown, bands: status.bands };
  data.possible = status.meter?.loads;
  data.hint = status.meter ? "Nothing is remembered here yet" : "Press Sweep to measure the antenna";
  $("possible-legend").hidden = !data.possible?.length;
  drawSmith($("smith"), { ...data, reference: status.generator.resistance === 50 && !status.generator.reactance });
  drawCurve($("curve"), data);
  $("limit-legend").textContent = `VSWR ${status.vswr_limit}`;
  const remark = !sweep ? "" : !isCurrent ? " (sweep again)" : sweep.measured ? "" : " (predicted)";
  $("after-legend").textContent = `After${remark}`;
}

function showFigures() {
  const { reading, vswr_limit: limit, power } = status;
  const isMatched = Boolean(reading?.matched);
  $("verdict").className = reading ? (isMatched ? "good" : "bad") : "";
  let texts = { vswr: "–", "vswr-note": "Not measured yet", "antenna-vswr": "–", load: "", loss: "–", heat: "" };
  if (reading) {
    const { resistance, reactance } = reading.load;
    const failure = (reading.vswr ?? Infinity) > limit ? `Over ${limit}` : "No match";
    const verdict = `${isMatched ? "Matched" : failure}${reading.measured ? "" : " (predicted)"}`;
    texts = {
      vswr: figure(reading.vswr),
      "vswr-note": `${verdict} at ${megahertz(reading.frequency)} MHz`,
      "antenna-vswr": figure(reading.antenna_vswr),
      load: `${figure(resistance, 1)} ${reactance < 0 ? "−" : "+"} j${figure(Math.abs(reactance), 1)} Ω`,
      loss: `${figure(reading.loss_db)} dB`,
      heat: power === null ? "Heat and mismatch" : `${figure(reading.heat_watts, 1)} W of ${power} W in the tuner`,
    };
  }
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
}

function showStress(item, { volts, amps, watts, relay_volts, relay_amps, safe_power }) {
  const pair = (v, a) => `${v.toFixed(0)} V, ${a.toFixed(1)} A`;
  item.title += `\nPart: ${pair(volts, amps)}, ${figure(watts, 1)} W\nRelay: ${pair(relay_volts, relay_amps)}`;
  item.append(element("small", `${Math.max(volts, relay_volts).toFixed(0)} V`));
  item.append(element("small", `${figure(Math.max(amps, relay_amps), 1)} A`));
  item.classList.toggle("overloaded", safe_power !== null && safe_power < status.power);
}

function showRelays() {
  const banks = new Map();
  status.tuner.relays.forEach(({ bank, part, channel }, bit) => {
    const isOn = status.code !== null && Math.floor(status.code / 2 ** bit) % 2 === 1;
    const count = status.relay_operations[channel] ?? 0;
    const item = element("li", part, `${isOn ? "on" : ""} ${bit === status.suspect_bit ? "suspect" : ""}`);
    item.title = `Bit ${bit}, channel ${channel}: ${isOn ? "set" : "clear"}, ${count} operations`;
    item.append(element("small", `${count}×`));
    const stress = status.reading?.stress?.find((entry) => entry.bit === bit);
    if (stress) showStress(item, stress);
    if (!banks.has(bank)) banks.set(bank, element("ul", ""));
    banks.get(bank).append(item);
  });
  const rows = [...banks].map(([bank, list]) => {
    const row = element("div", "", "bank");
    row.append(element("span", `${bank} `, "muted"), element("b", status.values[bank]), list);
    return row;
  });
  $("relays").replaceChildren(...rows);
  $("code").textContent = status.code === null ? "" : `Code ${status.code}`;
  const { safe_power, limited_by } = status.reading ?? {};
  $("safe-power").textContent = limited_by ? `Safe up to ${Math.floor(safe_power)} W, limited by ${limited_by}.` : "";
}

function showSimulation() {
  const { simulation, radio } = status;
  $("simulation").hidden = !simulation;
  if (!simulation) return;
  const names = [...new Set([...simulation.antennas, simulation.antenna])];
  const menu = $("sim-antenna");
  if (names.join() !== [...menu.options].map((option) => option.value).join()) {
    menu.replaceChildren(...names.map((name) => new Option(name)));
  }
  if (document.activeElement !== menu) menu.value = simulation.antenna;
  $("sim-radio-form").hidden = $("sim-key-label").hidden = !simulation.has_radio;
  $("sim-drift").checked = simulation.drift !== 0;
  $("sim-key").checked = radio?.ptt === "transmitting";
}

function showSentences(id, sentences) {
  if ($(id).textContent !== sentences.join("")) $(id).replaceChildren(...sentences.map((text) => element("p", text)));
}

function showState(state, verdict, label, activity, notices) {
  clearTimeout(measuringTimer);
  Object.assign(document.body.dataset, { state, verdict });
  document.title = verdict === "safe" ? "labctl" : `${label} · labctl`;
  if ($("state").textContent !== label) $("state").textContent = label;
  Object.assign($("activity"), { textContent: activity, hidden: !activity });
  showSentences("notices", notices);
  for (const button of document.querySelectorAll("[data-bench]")) button.disabled = state !== "ready";
  $("hold").disabled = state === "offline" || state === "characterising";
}

function showVerdict() {
  const { state, mode, progress, reasons, reading, radio, connected } = status;
  let [verdict, label] = status.safe_to_transmit ? ["safe", "Safe to transmit"] : ["unsafe", "Do not transmit"];
  if (!radio && reading?.matched && state === "ready" && !status.measuring && reasons.length === 1) {
    [verdict, label] = ["unwatched", `Only for ${megahertz(reading.frequency)} MHz`];
  }
  if (status.meter?.action === "key" && reasons.length === 1 && status.antenna.name !== "grounded") {
    [verdict, label] = ["unwatched", "Low power only"];
  }
  let activity = STATES[state] ?? (mode === "manual" ? "Held until Tune" : "");
  if (state === "characterising") {
    activity = progress ? `${progress.task}: ${progress.done} of ${progress.total}` : "Characterising";
  }
  showState(state, verdict, label, activity, status.warnings);
  const showReasons = () => showSentences("reasons", verdict === "unsafe" ? reasons : []);
  if (status.measuring && state === "ready") measuringTimer = setTimeout(showReasons, MEASURING_SHOWN_AFTER_MS);
  else showReasons();
  const mayMoveRelays = state !== "characterising" && connected.switch && (!radio || radio.ptt === "receiving");
  if (mayMoveRelays) $("bypass").disabled = false; // It needs no VNA.
  if (status.meter && state === "transmitting") $("tune").disabled = false;
  $("release").hidden = !(connected.switch && connected.rig === false && status.path !== "transmit");
}

// With a radio the field is empty and shows the dial, so that Tune cannot be for a frequency that the radio has left.
function showFrequency(before) {
  const field = $("frequency");
  const { frequency, radio } = status;
  field.placeholder = radio?.frequency ? megahertz(radio.frequency) : "";
  if (document.activeElement === field) return;
  if (radio && radio.frequency !== before?.radio.frequency) field.value = "";
  if (!radio && frequency !== null && frequency !== before?.frequency) field.value = megahertz(frequency);
}

function showBands() {
  const buttons = status.bands.map((band) => {
    const button = element("button", band.name);
    button.dataset.bench = "";
    button.onclick = () => tune(band.spot);
    return button;
  });
  $("bands").hidden = Boolean(status.meter && status.radio && !status.simulated); // It can tune only where the radio is.
  $("sweep").hidden = $("auto-sweep-label").hidden = Boolean(status.meter);
  $("bands").replaceChildren(...buttons);
}

function showStatus(latest) {
  const before = isOnline ? status : null;
  if (!status) $("auto-sweep").checked = latest.simulated;
  [status, isOnline] = [latest, true];
  const { frequency, radio, code, mode } = status;
  if (!before || before.state === "characterising") showBands();
  showFrequency(before);
  status.bands.forEach((band, i) => {
    $("bands").children[i].setAttribute("aria-pressed", band.low <= frequency && frequency <= band.high);
  });
  $("bypass").setAttribute("aria-pressed", mode === "manual" && code === status.tuner.bypass_code);
  $("hold").setAttribute("aria-pressed", mode === "manual");
  $("name").textContent = status.tuner.name;
  $("simulated").hidden = !status.simulated;
  const isElsewhere = Boolean(radio?.frequency && !radio.tuned_for && !status.safe_to_transmit);
  const dial = radio?.frequency ? `Radio ${megahertz(radio.frequency)} MHz` : "Radio silent";
  $("radio").textContent = radio ? `${dial}${isElsewhere ? ": not tuned there" : ""}` : "No radio: PTT is not watched";
  $("radio").hidden = status.state === "characterising";
  $("radio").classList.toggle("elsewhere", isElsewhere);
  showSelector(status, (name) => command("antenna", { name }));
  showMeter(status.meter);
  const isRelearnt = status.memory_revision !== before?.memory_revision;
  if (isRelearnt) call("memory").then(({ antennas }) => showMemory(status, antennas), console.warn);
  const isOtherAntenna = JSON.stringify(status.antenna) !== JSON.stringify(before?.antenna);
  if (before && isOtherAntenna) showSweep(null);
  isSweepWanted ||= isOtherAntenna || (isRelearnt && Boolean(status.meter));
  showVerdict();
  showFigures();
  showRelays();
  showSimulation();
  showCharts();
  isSweepWanted ||= code !== before?.code || frequency !== before?.frequency;
  sweepIfWanted();
}

function historyRow(tune) {
  const time = new Date(tune.time);
  const isToday = time.toDateString() === new Date().toDateString();
  const row = element("tr", "");
  row.title = time.toLocaleString();
  row.append(
    element("td", isToday ? time.toLocaleTimeString([], { hour12: false }) : time.toLocaleDateString()),
    element("td", (tune.frequency / 1e6).toFixed(3)),
    element("td", REASONS[tune.reason] ?? "command", "wide"),
    element("td", figure(tune.antenna_vswr)),
    element("td", figure(tune.measured_vswr ?? tune.vswr), tune.matched ? "good" : "bad"),
    element("td", figure(tune.loss_db)),
    element("td", tune.code, "wide"),
    element("td", tune.relay_writes, "wide"),
  );
  return row;
}

async function tune(frequency) {
  const result = await command("tune", { frequency });
  if (result) $("frequency").value = status.radio ? "" : megahertz(result.frequency);
}

function onSubmit(id, action) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    action();
  };
}

async function simulate(change) {
  if ((await command("simulation", change)) && "antenna" in change) {
    isSweepWanted = true;
    sweepIfWanted();
  }
}

onSubmit("tune-form", () => tune(typedFrequency($("frequency").value)));
onSubmit("login", () => sessionStorage.setItem("token", $("token").value.trim()));
onSubmit("sim-load-form", () => simulate({ antenna: $("sim-load").value }));
onSubmit("sim-radio-form", () => simulate({ frequency: typedFrequency($("sim-frequency").value) }));
onSubmit("prompt", async () => {
  if (await command("meter", { vswr: Number($("typed-vswr").value.replace(",", ".")) })) $("typed-vswr").value = "";
});
$("export").onclick = () => download("sweep.s1p", "antenna.s1p").catch(showError);
$("bypass").onclick = () => command("bypass");
$("hold").onclick = () => command("hold", { on: status.mode !== "manual" });
$("release").onclick = () => confirm(RELEASE_WARNING) && command("release", { confirm: true });
$("sweep").onclick = $("range").onchange = () => status && command("sweep", sweepRange());
$("sim-antenna").onchange = ({ target }) => simulate({ antenna: target.value });
$("sim-drift").onchange = ({ target }) => simulate({ drift: target.checked ? DRIFT_DEGREES_PER_SECOND : 0 });
$("sim-key").onchange = ({ target }) => simulate({ transmitting: target.checked });
document.onvisibilitychange = sweepIfWanted;
new ResizeObserver(showCharts).observe($("curve-card"));

follow({
  async open() {
    $("login").hidden = true;
    const { tunes } = await call(`history?limit=${HISTORY_ROWS}`);
    $("history").replaceChildren(...tunes.map(historyRow));
  },
  status: showStatus,
  tune(result) {
    $("history").prepend(historyRow(result));
    $("history").children[HISTORY_ROWS]?.remove();
  },
  sweep: showSweep,
  closed(needsToken) {
    isOnline = false;
    $("login").hidden = !needsToken;
    const refusal = sessionStorage.getItem("token") ? ["The service refuses that token."] : [];
    const silence = ["The service does not answer, so what is shown may be out of date. Trying again."];
    showState("offline", "unknown", needsToken ? "Locked" : "Disconnected", "", needsToken ? refusal : silence);
    showSentences("reasons", []);
    $("release").hidden = true;
  },
});
