// Keeps the page in step with the daemon, and says so when it is not.

import { showAlarms } from "./alarms.js";
import { showCards } from "./cards.js";
import { showDetail } from "./detail.js";
import { byId, setText } from "./dom.js";
import { watchFilter } from "./filter.js";
import { ask, now, repeat, setClock } from "./gateway.js";
import { showLines } from "./lines.js";
import { noteGap, noteValues, useHistory } from "./trends.js";
import { clock, duration } from "./words.js";

const PATIENCE = 5000;

const devices = new Map();
let head = null;
let lines = [];
let heardAt = Date.now();
let isLost = false;

async function poll() {
  const live = await ask("live", { since: head?.cursor ?? "" }, PATIENCE);
  if (!live) return;
  if (head && head.page !== live.head.page) return location.reload();
  head = live.head;
  setClock(head.time);
  useHistory(head.has_history);
  if (head.complete) devices.clear();
  for (const device of live.devices) devices.set(device.key, device);
  noteValues(head.complete || isLost ? devices.values() : live.devices);
  show();
  // Only now: a page that cannot show what it hears is stale too.
  heardAt = Date.now();
  showLink();
}

async function pollLines() {
  if (document.hidden) return;
  lines = (await ask("lines")) ?? lines;
  showLines(lines, devices);
}

function show() {
  if (!head) return;
  document.querySelector("main").hidden = false;
  const all = [...devices.values()];
  const online = all.filter((device) => device.status === "online").length;
  const alarms = showAlarms(all, head.problems);
  setText(byId("gateway"), head.gateway);
  setText(byId("version"), head.version);
  setText(byId("online-count"), `${online} of ${all.length} online`);
  document.title = `${isLost ? "(No connection) " : alarms ? `(${alarms}) ` : ""}${head.gateway} · Thermobridge`;
  showCards(all, head.problems);
  showDetail(devices);
}

function showLink() {
  const silence = Date.now() - heardAt;
  if (silence > PATIENCE !== isLost) {
    isLost = !isLost;
    if (isLost) noteGap(now() - silence);
    document.body.classList.toggle("lost", isLost);
    byId("lost").hidden = !isLost;
    const since = head ? ` since ${clock(heardAt)}. All values below are old` : "";
    setText(byId("lost"), isLost ? `No connection to the gateway${since}. Trying again…` : "");
    show();
  }
  setText(byId("link"), isLost ? `Lost for ${duration(silence / 1000)}` : head ? "Live" : "Connecting");
}

watchFilter(() => {
  show();
  showLines(lines, devices);
});
repeat(poll, () => (document.hidden ? 3000 : 1000));
repeat(pollLines, () => 3000);
setInterval(showLink, 500);
document.addEventListener("visibilitychange", showLink);
