// The dashboard's antenna selector, the antennas' memory, and the SWR meter's instructions.

import { $, element, figure } from "./elements.js";

const LABELS = new Map([["auto", "By band"], ["grounded", "Ground"]]);

export function showSelector({ antennas, antenna, meter }, select) {
  $("antenna-card").hidden = !antenna || !(antennas.length || meter || antenna.state !== null);
  const names = antennas.length ? ["auto", ...antennas] : [];
  if (JSON.stringify(names) !== $("selector").dataset.names) {
    $("selector").dataset.names = JSON.stringify(names);
    const buttons = names.map((name) => Object.assign(element("button", ""), { onclick: () => select(name) }));
    for (const button of buttons) button.dataset.bench = "";
    $("selector").replaceChildren(...buttons);
  }
  names.forEach((name, i) => {
    const [button, isConnected] = [$("selector").children[i], name === antenna?.name];
    const state = isConnected && antenna.state !== null ? `, state ${antenna.state}` : "";
    button.textContent = (LABELS.get(name) ?? name) + state;
    button.setAttribute("aria-pressed", name === "auto" ? antenna?.by_hand === false : isConnected);
  });
}

// The range of the bare antenna's VSWR in a band. Readings at single frequencies are newer than a sweep.
function vswrIn(band, { spots, sweep }) {
  for (const { frequency, reflection } of [spots, sweep]) {
    const sizes = reflection.filter((_, i) => band.low <= frequency[i] && frequency[i] <= band.high).map((z) => Math.hypot(...z));
    const ends = [Math.min, Math.max].map((end) => sizes.reduce((a, b) => end(a, b), sizes[0]));
    if (sizes.length) return [...new Set(ends.map((size) => figure(size < 1 ? (1 + size) / (1 - size) : null, 1)))].join("–");
  }
  return "·";
}

export function showMemory({ bands }, antennas) {
  const row = (tag, cells) => {
    const line = element("tr", "");
    line.append(...cells.map((text) => element(tag, text)));
    return line;
  };
  const label = ({ name, state }) => (state === null ? name : `${name}, state ${state}`);
  const rows = antennas.map((each) => row("td", [label(each), ...bands.map((band) => vswrIn(band, each))]));
  const heading = row("th", ["", ...bands.map((band) => band.name)]);
  $("memory").replaceChildren(...(rows.length ? [heading, ...rows] : [row("td", ["Nothing is remembered yet."])]));
}

export function showMeter(meter) {
  const isTyped = meter?.source === "person";
  $("prompt").hidden = !(isTyped || meter?.instruction || meter?.readings.length);
  if (!meter) return;
  $("prompt").dataset.action = meter.action;
  if ($("instruction").textContent !== (meter.instruction ?? "")) $("instruction").textContent = meter.instruction;
  $("typed").hidden = !isTyped;
  const readings = meter.readings.map(([, vswr]) => figure(vswr, 1));
  $("readings").textContent = readings.length ? `Meter: ${readings.join(" → ")}` : "";
}
