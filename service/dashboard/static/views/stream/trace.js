// The buckets and events of a plot, by real time. What scrolls out of a live one is let go.

const MOST_EVENTS = 200;

const either = (pick, a, b) => (a === null ? b : b === null ? a : pick(a, b));

export class Trace {
  #buckets = new Map(); // by index, with the lowest and highest value of each signal
  #timed = []; // the same in order, each with its start and end, and an empty one for each pause
  events = [];

  constructor(plot) {
    this.add(plot);
  }

  /** A live plot's answer holds the values of the new buckets only, but the `times` of all. */
  add({ first, low, high, times, range, start, width, events }) {
    for (let place = 0; place < low[0].length; place++) {
      const old = this.#buckets.get(first + place); // the last one may have been partly full
      const bucket = low.map((_, signal) => [
        either(Math.min, low[signal][place], old?.[signal][0] ?? null),
        either(Math.max, high[signal][place], old?.[signal][1] ?? null),
      ]);
      this.#buckets.set(first + place, bucket);
    }
    for (const index of this.#buckets.keys()) if (index < times.first) this.#buckets.delete(index);
    this.#timed = [];
    for (const [index, values] of this.#buckets) {
      const [begin, end] = [times.starts[index - times.first], times.ends[index - times.first]];
      const last = this.#timed.at(-1);
      if (last && begin - last.end > Math.max(1, 2 * (end - begin))) this.#timed.push({ begin: last.end, end: begin });
      this.#timed.push({ begin, end, values });
    }
    // Samples that come faster than real time move the dates of those before them, and so of their events.
    const redated = (event) => {
      const place = Math.min(Math.floor(event.seq / width) - times.first, times.starts.length - 1);
      return event.at >= times.starts[place] && event.at <= times.ends[place] ? event : { ...event, at: times.starts[place] };
    };
    this.events = [...this.events.filter((event) => event.seq >= start).map(redated), ...events].slice(-MOST_EVENTS);
    this.range = range;
  }

  // Two points for each bucket, its lowest and highest value, so that a line through them has every peak.
  points(signal) {
    const times = [];
    const values = [];
    for (const bucket of this.#timed) {
      const [low, high] = bucket.values?.[signal] ?? [null, null];
      times.push(bucket.begin, (bucket.begin + bucket.end) / 2);
      values.push(...(values.at(-1) > (low + high) / 2 ? [high, low] : [low, high]));
    }
    return [times, values];
  }

  // The lowest (side 0) or highest (side 1) value of a signal's bucket, at each of the times of `points`.
  extremes(signal, side) {
    return this.#timed.flatMap(({ values }) => Array(2).fill(values?.[signal][side] ?? null));
  }
}
