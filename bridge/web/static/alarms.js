// All that is wrong now. Process alarms lead, so that a few switched-off units cannot push one out of sight.

import { reveal } from "./cards.js";
import { byId, html, reconcile, setText } from "./dom.js";
import { now } from "./gateway.js";
import { count, duration, isKnown, loopState, measure, sentence, tone } from "./words.js";

const SHOWN_AT_FIRST = 5;
const OFFLINE_SEVERITY = 900;
// Severity, badge and subject for what /healthz reports.
const PROBLEMS = {
  line_stuck: [950, "Stuck", "Line"],
  line_down: [950, "Down", "Line"],
  broker: [300, "Gateway", "MQTT broker"],
  state: [300, "Gateway", "State file"],
  history: [300, "Gateway", "History"],
};

const isFault = (entry) => entry.tone === "fault";

const views = new Map();
const more = byId("more-alarms");
let entries = [];
let showsAll = false;

more.addEventListener("click", () => {
  showsAll = !showsAll;
  showList();
});

export function showAlarms(devices, problems) {
  const linesDown = new Set(problems.filter((problem) => problem.kind === "line_down").map((problem) => problem.name));
  entries = [
    ...problems.map(problemEntry),
    ...devices.filter((device) => device.status === "offline" && !linesDown.has(device.line)).map(offlineEntry),
    ...devices.flatMap((device) => device.alarms.map((alarm) => alarmEntry(device, alarm))),
  ].sort((a, b) => isFault(a) - isFault(b) || b.severity - a.severity || (b.since ?? 0) - (a.since ?? 0));
  const unread = devices.filter((device) => device.status === "waiting").length;
  const calm = byId("no-alarms");
  calm.hidden = entries.length > 0;
  calm.className = unread ? "" : "clear";
  setText(calm, unread ? `No alarms so far; ${count(unread, "controller")} not read yet` : "No active alarms");
  byId("alarm-count").hidden = !entries.length;
  setText(byId("alarm-count"), count(entries.length, "alarm"));
  showList();
  return entries.length;
}

function showList() {
  const shown = showsAll ? entries : entries.slice(0, SHOWN_AT_FIRST);
  reconcile(byId("alarms"), views, shown, (entry) => entry.key, entryView);
  more.hidden = entries.length <= SHOWN_AT_FIRST;
  const rest = entries.slice(SHOWN_AT_FIRST).map((entry) => entry.badge.toLowerCase());
  const kinds = [...new Set(rest)].map((kind) => `${kind} ${rest.filter((other) => other === kind).length}`);
  setText(more, showsAll ? "Show fewer" : `Show ${rest.length} more (${kinds.join(", ")})`);
}

function problemEntry({ kind, name, message }) {
  const [severity, badge, subject] = PROBLEMS[kind];
  const place = `${subject} ${name}`.trim();
  return { key: `${kind} ${name}`, severity, badge, tone: "fault", place, message };
}

function offlineEntry(device) {
  return {
    key: device.key,
    device: device.key,
    severity: OFFLINE_SEVERITY,
    badge: "Offline",
    tone: "fault",
    place: device.label,
    message: device.problem,
    since: device.silent_since,
  };
}

function alarmEntry(device, alarm) {
  const loop = device.loops.find((candidate) => candidate.channel === alarm.channel);
  return {
    key: `${device.key}.${alarm.channel}.${alarm.point}`,
    device: device.key,
    severity: alarm.severity,
    badge: sentence(tone(alarm.severity)),
    tone: tone(alarm.severity),
    place: loop ? `${device.label} · ${loop.label}` : device.label,
    message: alarm.message,
    values: isKnown(alarm.since) ? loop && loopValues(loop) : "last known",
    since: alarm.since,
  };
}

function loopValues(loop) {
  if (!isKnown(loop.pv)) return loopState(loop)[0];
  return `PV ${measure(loop.pv, loop)}${isKnown(loop.sv) ? ` · SV ${measure(loop.sv, loop)}` : ""}`;
}

function entryView(first) {
  const [badge, message, values, age] = ["badge", "message", "values", "age"].map((name) => html("span", name));
  const place = html(first.device ? "a" : "span", "place");
  if (first.device) {
    place.href = `?filter=${first.device}`;
    place.addEventListener("click", (event) => {
      event.preventDefault();
      reveal(first.device);
    });
  }
  const element = html("li", first.tone, badge, place, message, values, age);
  function update(entry) {
    setText(badge, entry.badge);
    setText(place, entry.place);
    setText(message, entry.message);
    setText(values, entry.values ?? "");
    setText(age, isKnown(entry.since) ? duration((now() - entry.since) / 1000) : "");
  }
  return { element, update };
}
