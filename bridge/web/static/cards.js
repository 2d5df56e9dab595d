// A card for each controller, with a row for each loop.

import { curveView } from "./curve.js";
import { openDetail } from "./detail.js";
import { byId, html, reconcile, setText, svg } from "./dom.js";
import { clearFilter, isFiltering, passes } from "./filter.js";
import { now } from "./gateway.js";
import { linear, pointsFrom, trendPath, valueRange } from "./scales.js";
import { Trend } from "./trends.js";
import { NONE, isKnown, loopState, number, sentence, tone } from "./words.js";

const SECONDS = 900;
const SHORTEST_SPAN = 60_000;
const [WIDTH, HEIGHT] = [120, 36];

const cards = new Map();
let stuckLines = new Set();

// Charts are drawn, and their history fetched, only for the cards on screen.
const viewport = new IntersectionObserver(
  (entries) => entries.forEach((entry) => cards.get(entry.target.dataset.device)?.setInView(entry.isIntersecting)),
  { rootMargin: "200px" },
);

export function showCards(devices, problems) {
  stuckLines = new Set(problems.filter((problem) => problem.kind === "line_stuck").map((problem) => problem.name));
  reconcile(byId("cards"), cards, devices, (device) => device.key, cardView);
  const shown = [...cards.values()].filter((card) => !card.element.hidden).length;
  const result = shown ? `${shown} of ${devices.length} controllers` : "No controller matches.";
  setText(byId("filter-result"), isFiltering() ? result : devices.length ? "" : "No controller is configured.");
}

export function reveal(key) {
  const element = cards.get(key)?.element;
  if (element?.hidden) clearFilter();
  element?.scrollIntoView({ block: "center" });
  element?.focus({ preventScroll: true });
}

function cardView(first) {
  const [title, about, problem] = [html("h3"), html("span", "about"), html("p", "problem")];
  const [loops, relays] = [html("div", "loops"), html("div", "relays")];
  const columns = html("div", "columns", ...["", "", "PV", "SV", "Output"].map((name) => html("span", "", name)));
  const curve = curveView();
  const element = html("article", "card", html("div", "top", title, about), problem, columns, loops, curve.element, relays);
  element.dataset.device = first.key;
  element.tabIndex = -1;
  const trend = new Trend(first.key, SECONDS, WIDTH);
  const rows = new Map();
  let device = null;
  let inView = false;

  function update(latest) {
    element.hidden = !passes(latest);
    element.classList.toggle("stale", stuckLines.has(latest.line));
    if (latest !== device) {
      device = latest;
      showValues();
    }
    draw();
  }

  function showValues() {
    trend.note(device);
    element.dataset.tone = device.status === "offline" ? "fault" : worstTone(device.alarms);
    element.classList.toggle("measuring", !device.loops.some((loop) => "sv" in loop));
    setText(title, device.label);
    setText(about, `${device.model} · ${device.line} · #${device.address}`);
    about.title = `${device.key}: ${device.title}`;
    setText(problem, device.status === "offline" ? `Offline: ${device.problem}` : "");
    const items = device.loops.map((loop) => ({ loop, alarms: device.alarms.filter((a) => a.channel === loop.channel) }));
    reconcile(loops, rows, items, ({ loop }) => loop.channel, ({ loop }) => loopView(device.key, loop.channel));
    relays.replaceChildren(...Object.entries(device.relays).map(([name, isOn]) => relay(name, isOn, device.alarms)));
    curve.update(device.loops.find((loop) => "curve" in loop));
  }

  function draw() {
    if (!inView) return;
    trend.fetchIfDue(() => inView, draw);
    for (const row of rows.values()) row.draw(trend);
    curve.draw();
  }

  function setInView(isInView) {
    inView = isInView;
    draw();
  }

  function dispose() {
    viewport.unobserve(element);
    trend.dispose();
    inView = false;
  }

  viewport.observe(element);
  return { element, update, setInView, dispose };
}

const worstTone = (alarms) => (alarms.length ? tone(Math.max(...alarms.map((alarm) => alarm.severity))) : "");

function relay(name, isOn, alarms) {
  const alarmTone = worstTone(alarms.filter((alarm) => alarm.point === name && alarm.channel === null));
  const state = isKnown(isOn) ? (isOn ? "on" : "off") : NONE;
  return html("span", `relay ${isOn ? `on ${alarmTone}` : ""}`, `${sentence(name)} ${state}`);
}

function loopView(key, channel) {
  const names = ["label", "state", "flag", "pv", "unit", "sv", "mv", "fill"];
  const [label, state, flag, pv, unit, sv, mv, fill] = names.map((name) => html("span", name));
  const [pvLine, svLine] = [svg("path", { class: "pv" }), svg("path", { class: "sv" })];
  const box = { class: "chart spark", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true };
  const element = html(
    "button",
    "loop",
    html("span", "name", label, html("span", "states", flag, state)),
    svg("svg", box, svLine, pvLine),
    html("span", "reading", pv, unit),
    sv,
    html("span", "output", mv, html("span", "gauge", fill)),
  );
  element.dataset.channel = channel;
  element.addEventListener("click", () => openDetail(key, channel));
  let decimals = 0;

  function update({ loop, alarms }) {
    const [words, stateTone] = loopState(loop);
    decimals = loop.decimals;
    element.dataset.tone = worstTone(alarms);
    element.title = `${loop.label} (${key}.${channel}): show the trend`;
    state.className = `state ${stateTone}`;
    setText(state, words);
    setText(flag, alarms.some((alarm) => tone(alarm.severity) === "alarm") ? "Alarm" : "");
    setText(label, loop.label);
    setText(pv, number(loop.pv, decimals));
    setText(unit, (isKnown(loop.pv) && loop.unit) || "");
    setText(sv, number(loop.sv, decimals));
    setText(mv, isKnown(loop.mv) ? `${number(loop.mv, loop.mv > 0 && loop.mv < 1 ? 1 : 0)} %` : NONE);
    fill.style.width = `${Math.min(100, Math.max(0, loop.mv ?? 0))}%`;
  }

  function draw(trend) {
    const end = now();
    const [pvs, svs] = ["pv", "sv"].map((name) => pointsFrom(trend.points(channel, name), end - SECONDS * 1000));
    const range = valueRange([...pvs, ...svs].map(([, value]) => value), decimals) ?? [0, 1];
    const known = [pvs, svs].map((points) => points.find(([, value]) => value !== null)?.[0] ?? end);
    const x = linear(Math.min(...known, end - SHORTEST_SPAN), end, 0, WIDTH);
    const y = linear(...range, HEIGHT, 0);
    pvLine.setAttribute("d", trendPath(pvs, end, x, y, trend.slope));
    svLine.setAttribute("d", trendPath(svs, end, x, y, trend.slope));
  }

  return { element, update, draw };
}
