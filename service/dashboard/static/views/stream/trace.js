// The buckets and events in view. Whatever scrolls out is let go, so memory does not grow.

const MOST_EVENTS = 200;

const either = (pick, a, b) => (a === null ? b : b === null ? a : pick(a, b));

export class Trace {
  constructor(plot) {
    this.step = plot.step;
    this.width = plot.width;
    this.span = plot.span;
    this.buckets = new Map();
    this.events = [];
    this.add(plot);
  }

  add({ first, low, high, start, end, events }) {
    for (let place = 0; place < low[0].length; place++) {
      const old = this.buckets.get(first + place); // the last one may have been partly full
      const bucket = low.map((_, signal) => [
        either(Math.min, low[signal][place], old?.[signal][0] ?? null),
        either(Math.max, high[signal][place], old?.[signal][1] ?? null),
      ]);
      this.buckets.set(first + place, bucket);
    }
    for (const index of this.buckets.keys()) {
      if ((index + 1) * this.width <= start) this.buckets.delete(index);
    }
    this.events = [...this.events, ...events].filter((event) => event.seq >= start).slice(-MOST_EVENTS);
    this.range = [start * this.step, Math.max(end * this.step, start * this.step + (this.span ?? 0))];
  }

  // Two points for each bucket, its lowest and highest value, so that a line through them has every peak.
  points(signal) {
    const times = [];
    const values = [];
    for (const [index, bucket] of this.buckets) {
      const [low, high] = bucket[signal];
      const time = index * this.width * this.step;
      times.push(time, time + (this.width * this.step) / 2);
      values.push(...(values.at(-1) > (low + high) / 2 ? [high, low] : [low, high]));
    }
    return [times, values];
  }

  // The lowest (side 0) or highest (side 1) value of a signal's bucket, at each of the times of `points`.
  extremes(signal, side) {
    return [...this.buckets.values()].flatMap((bucket) => [bucket[signal][side], bucket[signal][side]]);
  }
}
