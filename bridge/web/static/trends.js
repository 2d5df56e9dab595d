// PV and SV over time: fetched from history, then continued with the live values.

import { ask, now } from "./gateway.js";

const FETCH_AGAIN = 60_000;
const RETRY = 5000;

const followed = new Set();
let hasHistory = false;
let requests = Promise.resolve();

export function useHistory(available) {
  hasHistory = available;
}

export const isRecorded = () => hasHistory;

export function noteValues(devices) {
  const changed = new Map([...devices].map((device) => [device.key, device]));
  for (const trend of followed) if (changed.has(trend.key)) trend.note(changed.get(trend.key));
}

export function noteGap(time) {
  for (const trend of followed) trend.interrupt(time);
}

// One device's series by path. Each is a list of [time, value], where a value holds until the next and null is a gap.
export class Trend {
  constructor(key, seconds, columns, channel) {
    this.key = key;
    this.seconds = seconds;
    // History is thinned to a few points a column, so a steady ramp has pauses of that length.
    this.slope = Math.max(10_000, (1500 * seconds) / columns);
    this.parameters = { device: key, seconds, columns, ...(channel ? { channel } : {}) };
    this.series = new Map();
    this.units = new Map();
    this.dueAt = 0;
    followed.add(this);
  }

  dispose() {
    followed.delete(this);
  }

  points(channel, name) {
    return this.series.get(`${channel}.${name}`) ?? [];
  }

  note(device) {
    for (const loop of device.loops) {
      const unitChanged = this.units.has(loop.channel) && this.units.get(loop.channel) !== loop.unit;
      this.units.set(loop.channel, loop.unit);
      if (unitChanged) this.dueAt = 0;
      for (const name of ["pv", "sv"]) {
        const points = unitChanged ? [] : this.points(loop.channel, name);
        if (name in loop && points.at(-1)?.[1] !== loop[name]) points.push([now(), loop[name]]);
        while (points.length > 1 && points[1][0] < now() - this.seconds * 1000) points.shift();
        this.series.set(`${loop.channel}.${name}`, points);
      }
    }
  }

  interrupt(time) {
    for (const points of this.series.values()) points.push([Math.max(time, points.at(-1)?.[0] ?? 0), null]);
    this.dueAt = 0;
  }

  // Requests go one at a time, and only for a chart that is still in view when its turn comes.
  fetchIfDue(isWanted, done) {
    if (!hasHistory || document.hidden || Date.now() < this.dueAt) return;
    this.dueAt = Infinity;
    requests = requests.then(async () => {
      const wanted = isWanted();
      const askedAt = now();
      const answer = wanted && (await ask("trend", this.parameters, 20_000));
      this.dueAt = wanted ? Date.now() + (answer ? FETCH_AGAIN : RETRY) : 0;
      if (answer) this.merge(answer, askedAt);
    });
    requests.then(done);
  }

  merge(answer, askedAt) {
    for (const [path, { start, points }] of Object.entries(answer)) {
      const stored = points.map(([offset, value]) => [start + offset, value]);
      // History may lag the live values by a second or two.
      const newerThan = Math.max(askedAt - 2000, stored.at(-1)?.[0] ?? 0);
      const live = (this.series.get(path) ?? []).filter(([time]) => time > newerThan);
      this.series.set(path, [...stored, ...live]);
    }
  }
}
