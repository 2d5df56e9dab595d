// The large trend of one loop.

import { byId, setText, svg } from "./dom.js";
import { now } from "./gateway.js";
import { linear, multiples, pointsFrom, roundStep, trendPath, valueRange } from "./scales.js";
import { Trend, isRecorded } from "./trends.js";
import { clock, measure, number } from "./words.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [48, 16, 8, 24];
const MINUTE = 60_000;
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((step) => step * MINUTE);

const dialog = byId("detail");
const chart = byId("detail-chart");
const spans = [...byId("spans").children];
let devices = new Map();
let chosen = null;
let trend = null;
let seconds = 900;
let pointer = null;

export function openDetail(key, channel) {
  chosen = { key, channel };
  dialog.showModal();
  follow();
}

export function showDetail(latest) {
  devices = latest;
  draw();
}

function follow() {
  trend?.dispose();
  trend = new Trend(chosen.key, seconds, 500, chosen.channel);
  if (!document.body.classList.contains("lost")) trend.note(devices.get(chosen.key));
  for (const button of spans) button.setAttribute("aria-pressed", Number(button.dataset.seconds) === seconds);
  draw();
}

function draw() {
  if (!dialog.open) return;
  const device = devices.get(chosen.key);
  const loop = device?.loops.find((candidate) => candidate.channel === chosen.channel);
  if (!loop) return dialog.close();
  const asking = trend;
  trend.fetchIfDue(() => dialog.open && trend === asking, draw);
  const { width, height } = chart.getBoundingClientRect();
  const [start, end] = [now() - seconds * 1000, now()];
  const [pvs, svs] = ["pv", "sv"].map((name) => pointsFrom(trend.points(loop.channel, name), start));
  const range = valueRange([...pvs, ...svs].map(([, value]) => value), loop.decimals);
  const x = linear(start, end, LEFT, width - RIGHT);
  const y = linear(...(range ?? [0, 1]), height - BOTTOM, TOP);
  const time = pointer > LEFT && pointer < width - RIGHT ? linear(LEFT, width - RIGHT, start, end)(pointer) : null;
  const valueOf = (points, live) => (time ? points.filter(([at]) => at <= time).at(-1)?.[1] : live);
  chart.replaceChildren(
    ...timeAxis(start, end, x, height),
    ...(range ? valueAxis(range, loop.decimals, y, width) : []),
    svg("path", { class: "sv", d: trendPath(svs, end, x, y, trend.slope) }),
    svg("path", { class: "pv", d: trendPath(pvs, end, x, y, trend.slope) }),
    ...(time ? [svg("path", { class: "now", d: `M${pointer} ${TOP}V${height - BOTTOM}` })] : []),
  );
  setText(byId("detail-title"), `${device.label} · ${loop.label}`);
  setText(byId("detail-pv"), `PV ${measure(valueOf(pvs, loop.pv), loop)}`);
  setText(byId("detail-sv"), `SV ${measure(valueOf(svs, loop.sv), loop)}`);
  byId("detail-sv").hidden = !("sv" in loop);
  setText(byId("detail-time"), time ? `at ${clock(time)}` : "");
  const note = isRecorded() ? "" : "History is switched off, so this begins when you opened it.";
  setText(byId("detail-note"), range ? note : "No valid values in this time.");
}

function timeAxis(start, end, x, height) {
  const step = TIME_STEPS.find((candidate) => x(start + candidate) - x(start) >= 70) ?? TIME_STEPS.at(-1);
  const zone = new Date(end).getTimezoneOffset() * MINUTE;
  return multiples(start - zone, end - zone, step).flatMap((local) => [
    svg("path", { class: "grid", d: `M${x(local + zone)} ${TOP}V${height - BOTTOM}` }),
    svg("text", { x: x(local + zone), y: height - 6 }, clock(local + zone, false)),
  ]);
}

function valueAxis([low, high], decimals, y, width) {
  const step = roundStep(high - low, 7);
  return multiples(low, high, step).flatMap((value) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${width - RIGHT}` }),
    svg("text", { class: "value", x: LEFT - 8, y: y(value) + 4 }, number(value, step < 1 ? decimals : 0)),
  ]);
}

function point(event) {
  pointer = event.type === "pointerleave" ? null : event.clientX - chart.getBoundingClientRect().left;
  draw();
}

for (const type of ["pointerdown", "pointermove", "pointerleave"]) chart.addEventListener(type, point);
for (const button of spans) {
  button.addEventListener("click", () => {
    seconds = Number(button.dataset.seconds);
    follow();
  });
}
byId("detail-close").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => trend.dispose());
addEventListener("resize", draw);
