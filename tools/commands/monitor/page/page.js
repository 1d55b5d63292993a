// Asks the server for the link's state, shows it, and sends the user's changes back.

import { drawConstellation, drawErrors, drawResponse, drawSpectrum, drawTrend } from "./plots.js";

const REFRESH_MS = 250;
const SHORTEST_SPAN_S = 15;
const HANDS_OFF_MS = 1500; // a control that was just moved is not pulled back by older telemetry
const LINK_WORDS = { locked: "Locked", searching: "Searching", idle: "No samples", down: "Link down" };
const SCHEMES = {
  zak: { name: "Zak-OTFS", estimate: "Delay-Doppler response" },
  ofdm: { name: "OFDM", estimate: "Subcarriers, transformed" },
};
const CODES = { conv: "convolutional", ldpc: "LDPC" };
const UNITS = { snr_db: "dB", max_doppler_hz: "Hz" };

const controls = [...document.querySelectorAll("#controls [name]")];
const reset = document.getElementById("reset");
let touchedAt = -Infinity;
let unsent = {};
let sending = false;

const say = (id, text) => (document.getElementById(id).textContent = text);
const figure = (value, write) => (value == null ? "–" : write(value));
const rate = (value) => value.toExponential(2);
const count = (value) => figure(value, (number) => number.toLocaleString("en-US"));

function showLink(link, detail) {
  document.body.dataset.link = link;
  say("link", LINK_WORDS[link]);
  say("detail", detail);
}

function showFigures(rx) {
  for (const key of ["coded_ber", "raw_ber", "fer"]) {
    const interval = rx[`${key}_interval`];
    const clean = rx[key] === 0 && interval;
    say(key, clean ? `< ${interval[1].toExponential(1)}` : figure(rx[key], rate));
    say(`${key}_note`, clean ? "no errors yet" : (interval?.map((end) => end.toExponential(1)).join(" to ") ?? "not known"));
  }
  say("frames_ok", count(rx.frames_ok));
  say("frames_note", `${count(rx.frames_failed)} failed, ${count(rx.frames_lost)} lost`);
  say("snr", figure(rx.recent_snr_db, (snr) => `${snr.toFixed(1)} dB`));
  say("snr_note", figure(rx.snr_db, (snr) => `${snr.toFixed(1)} dB since reset`));
  say("cfo", figure(rx.cfo_hz, (cfo) => `${Math.round(cfo)} Hz`));
  say("speed_note", figure(rx.realtime_factor, (factor) => `rx runs at ${factor.toFixed(1)}× real time`));
}

function showTraffic(rx) {
  const kilobits = (bits) => `${(bits / 1e3).toFixed(bits < 1e5 ? 1 : 0)} kbit/s`;
  const hasDatagrams = rx.datagrams || rx.datagrams_lost;
  say("goodput", figure(rx.recent_goodput_bits_per_second, kilobits));
  say("goodput_note", figure(rx.goodput_bits_per_second, (bits) => `${kilobits(bits)} since reset`));
  say("repaired", count(rx.frames_repaired));
  say("repaired_note", figure(rx.frames_repaired, () => `of ${count(rx.frames_failed + rx.frames_lost)} failed or lost`));
  say("datagrams", hasDatagrams ? count(rx.datagrams) : "–");
  say("datagrams_note", hasDatagrams ? `${count(rx.datagrams_lost)} lost` : "none sent");
  say("level", figure(rx.input_level_db, (level) => `${level.toFixed(1)} dB`));
  say("level_note", `over full scale${rx.overflows == null ? "" : `, ${count(rx.overflows)} overflows`}`);
}

// Returns the words for the rest of the waveform.
function showScheme(rx) {
  const scheme = SCHEMES[rx.scheme] ?? SCHEMES.zak;
  document.title = say("heading", `${scheme.name} link`);
  say("estimate", scheme.estimate);
  const code = rx.code_rate === "none" ? "uncoded" : `rate ${rx.code_rate} ${CODES[rx.code ?? "conv"] ?? rx.code} code`;
  return rx.modulation ? `${rx.modulation.toUpperCase()}, ${code} · ` : "";
}

function showValue(control, value) {
  if (control.name in UNITS) say(`${control.name}_shown`, value === null ? "no noise" : `${value} ${UNITS[control.name]}`);
}

function showControls({ channel, choices, controls: offered }) {
  reset.disabled = !offered.rx;
  for (const control of controls) {
    if (control.options?.length === 0) control.append(...choices[control.name].map((choice) => new Option(choice)));
    control.disabled = !(offered.chan && channel);
    if (channel && performance.now() - touchedAt > HANDS_OFF_MS) {
      const value = String(channel[control.name] ?? control.max);
      if (control.value !== value) control.value = value;
      showValue(control, channel[control.name]);
    }
  }
}

function show(state) {
  const { rx, history } = state;
  const seconds = Math.max(SHORTEST_SPAN_S, -(history.find((point) => point.fer != null)?.time ?? 0));
  const waveform = showScheme(rx);
  showLink(state.link, state.link === "down" ? `Waiting for rx at ${state.rx_address}` : `${waveform}from ${rx.input}`);
  showFigures(rx);
  showTraffic(rx);
  showControls(state);
  drawErrors(history, seconds);
  drawTrend("snr_plot", history, seconds, "snr_db", 2);
  drawTrend("cfo_plot", history, seconds, "cfo_hz", 50);
  drawConstellation(rx.constellation);
  drawResponse(rx.response, state.true_paths, (state.channel?.cfo_hz ?? 0) - (rx.cfo_hz ?? 0));
  drawSpectrum(rx.spectrum);
}

async function ask(path, options) {
  try {
    return await (await fetch(path, { signal: AbortSignal.timeout(15000), ...options })).json();
  } catch {
    return null;
  }
}

async function command(name, body) {
  const reply = await ask(name, { method: "POST", body: JSON.stringify(body) });
  say("refusal", reply ? (reply.error ?? "") : "zak monitor does not answer");
}

// One request at a time, so that the last position of a dragged slider is the one that holds.
async function change({ target: control }) {
  touchedAt = performance.now();
  showValue(control, control.value);
  unsent[control.name] = control.name in UNITS ? Number(control.value) : control.value;
  if (sending) return;
  sending = true;
  while (Object.keys(unsent).length) {
    const settings = unsent;
    unsent = {};
    await command("set", settings);
  }
  sending = false;
}

async function refresh() {
  const state = document.hidden ? undefined : await ask("state");
  setTimeout(refresh, state === null ? 4 * REFRESH_MS : REFRESH_MS);
  if (state) show(state);
  else if (state === null) showLink("down", "zak monitor does not answer; trying again");
}

for (const control of controls) control.addEventListener("input", change);
reset.addEventListener("click", () => command("reset", {}));
refresh();
