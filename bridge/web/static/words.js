// Numbers, times and states as an operator reads them.

export const NONE = "—";

const QUALITIES = {
  waiting: "Waiting",
  offline: "Offline",
  over_range: "Over range",
  under_range: "Under range",
  open_sensor: "Sensor open",
  fault: "Fault",
};
const RUN_STATES = { run: "Running", stop: "Stopped", hold: "On hold", autotune: "Autotune" };

export const isKnown = (value) => value !== null && value !== undefined;
export const number = (value, decimals) => (isKnown(value) ? value.toFixed(decimals ?? 0).replace("-", "−") : NONE);
export const measure = (value, loop) => `${number(value, loop.decimals)} ${(isKnown(value) && loop.unit) || ""}`.trim();
export const count = (amount, noun) => `${amount} ${noun}${amount === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");

export function clock(time, withSeconds = true) {
  const parts = { hour: "2-digit", minute: "2-digit", second: withSeconds ? "2-digit" : undefined, hourCycle: "h23" };
  return new Date(time).toLocaleTimeString([], parts);
}

export function duration(seconds) {
  if (!isKnown(seconds)) return NONE;
  return seconds < 60 ? `${Math.max(0, Math.floor(seconds))} s` : minutes(Math.floor(seconds / 60));
}

export function minutes(total) {
  if (total < 60) return `${total} min`;
  const hours = Math.floor(total / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  return total % 60 ? `${hours} h ${total % 60} min` : `${hours} h`;
}

export const tone = (severity) => (severity >= 1000 ? "trip" : severity >= 800 ? "fault" : "alarm");

// The words for a loop's state, and the tone in which to show them.
export function loopState(loop) {
  if (loop.quality === "waiting" || loop.quality === "offline") return [QUALITIES[loop.quality], "idle"];
  if (loop.quality !== "good") return [QUALITIES[loop.quality] ?? loop.quality, "fault"];
  if (!isKnown(loop.run_state)) return ["", "idle"];
  if (loop.run_state === "stop") return [RUN_STATES.stop, "idle"];
  if (loop.run_state !== "run") return [RUN_STATES[loop.run_state] ?? loop.run_state, "notice"];
  if (loop.mode === "manual") return ["Manual", "notice"];
  return [loop.mode === "program" ? "Program" : RUN_STATES.run, "normal"];
}
