// One signal against the date and time.

import { dateTime, h, number, quantity } from "../../dom.js";
import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { steer } from "./gestures.js";
import { colour, paintBand, paintCrossings, paintEvents, paintThreshold } from "./marks.js";

const DAY = 86400;
const formatter = (options) => new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
const MINUTES = { hour: "2-digit", minute: "2-digit" };
const DATE = formatter({ day: "numeric", month: "short", year: "numeric" });
const YEAR = formatter({ year: "numeric" });
// By the least seconds between two ticks: a tick's label, and what stands under it whenever that changes.
const TIME_LABELS = [
  [28 * DAY, formatter({ month: "short" }), YEAR],
  [DAY, formatter({ day: "numeric", month: "short" }), YEAR],
  [60, formatter(MINUTES), DATE],
  [1, formatter({ ...MINUTES, second: "2-digit" }), DATE],
  [0, formatter({ ...MINUTES, second: "2-digit", fractionalSecondDigits: 2 }), DATE],
];

function timeLabels(_, ticks, __, ___, increment) {
  const [, fine, coarse] = TIME_LABELS.find(([least]) => increment >= least);
  const times = ticks.map((tick) => Math.round(1000 * tick));
  const under = times.map((time) => coarse.format(time));
  return times.map((time, index) => fine.format(time) + (under[index] === under[index - 1] ? "" : `\n${under[index]}`));
}

function axis(options) {
  const lines = { stroke: () => colour("line"), width: 1 };
  const font = "11px system-ui, sans-serif";
  const frame = { grid: { show: false }, ticks: { ...lines, size: 4 }, border: { ...lines, show: true } };
  return { stroke: () => colour("muted"), font, ...frame, ...options };
}

function valueRange(low, high, { threshold = 0, error = 0 }, limits) {
  [low, high] = [(low ?? 0) - error, (high ?? 0) + error];
  // A transient can lift the threshold so far that it would flatten the estimate. It then leaves the chart.
  const known = limits.filter((limit) => limit !== null);
  if (known.length) threshold = Math.min(Math.max(...known), 3 * Math.max(-low, high, Math.min(...known)));
  if (threshold) [low, high] = [Math.min(low, -threshold), Math.max(high, threshold)];
  const flat = high - low <= 1e-9 * Math.abs(high);
  const margin = 0.1 * (flat ? Math.abs(high) || 10 : high - low);
  return [low - margin, high + margin];
}

// With enough digits to tell the ticks apart, also on a large offset.
const tickLabels = (_, values) => values.map((value) => number(value, 10));

// Room for the longest label, of which a digit takes 7 pixels.
const labelRoom = (_, labels) => Math.max(56, 14 + 7 * Math.max(0, ...(labels ?? []).map((label) => label.length)));

export class Chart {
  #events = [];
  #range = [0, 1];
  #moves = false; // whether the points came with thresholds of their own
  #limits = []; // the threshold at each point
  #exceeds = []; // whether each point shows a fault

  // `signal` is an estimate, with a threshold and an error, or a channel. `view` can be zoomed and panned.
  constructor(signal, view) {
    this.signal = signal;
    this.readout = h("span", { class: "readout", "aria-hidden": "true" });
    this.element = h("div", { class: "chart", role: "img", tabindex: 0 }, this.readout);
    this.plot = new uPlot(this.#options(), [[], []], this.element);
    steer(this.element, this.plot.over, view);
    this.observer = new ResizeObserver(() => this.fit());
    this.observer.observe(this.element);
  }

  /** Take the size that the style sheet gives, which on paper is another. */
  fit() {
    const { clientWidth: width, clientHeight: height } = this.element;
    // A batch draws at once, as printing does not wait.
    if (width) this.plot.batch(() => this.plot.setSize({ width, height }));
  }

  #options() {
    const { threshold, error, alarm } = this.signal;
    const isEstimate = threshold !== undefined;
    const under = (plot) => {
      if (error) paintBand(plot, error);
      if (alarm && threshold) paintThreshold(plot, threshold, this.#moves && this.#limits);
      paintEvents(plot, this.#events, this.signal, isEstimate);
    };
    return {
      width: 300,
      height: 150,
      padding: [isEstimate ? 18 : 8, 32, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false }, bind: { dblclick: () => null } },
      scales: {
        x: { range: () => this.#range },
        y: { range: (_, low, high) => valueRange(low, high, this.signal, this.#moves ? this.#limits : []) },
      },
      axes: [
        axis({ size: 38, gap: 2, lineGap: 1.2, space: 76, values: timeLabels }),
        axis({ size: labelRoom, space: (_, __, ___, ____, height) => (height < 50 ? 11 : 18), values: tickLabels }),
      ],
      series: [{}, { stroke: () => colour(isEstimate ? "ink" : "muted"), width: 1.25, points: { show: false } }],
      hooks: {
        drawAxes: [under],
        draw: [(plot) => alarm && threshold && paintCrossings(plot, this.#limits, this.#exceeds)],
        setCursor: [(plot) => this.#read(plot)],
      },
    };
  }

  #read({ cursor: { idx }, data: [times, values] }) {
    const value = values[idx] ?? null;
    this.readout.textContent = value === null ? "" : `${dateTime(1000 * times[idx])}: ${quantity(value, this.signal.unit)}`;
  }

  // `moving` has the `limits` of each point, and perhaps its `exceeds`, where the threshold is not one number.
  show(points, range, events, moving) {
    const { threshold } = this.signal;
    this.#moves = Boolean(moving);
    this.#limits = moving?.limits ?? points[1].map(() => threshold);
    this.#exceeds = points[1].map(
      (value, index) => Math.abs(value) > this.#limits[index] && this.#limits[index] !== null && (!moving?.exceeds || moving.exceeds[index] > 0),
    );
    this.#range = range;
    this.#events = events;
    this.plot.setData(points);
    this.element.setAttribute("aria-label", this.#describe(points[1].filter((value) => value !== null)));
  }

  /** Show another range of the points that it has. */
  look(range) {
    this.#range = range;
    this.plot.setScale("x", { min: range[0], max: range[1] });
  }

  #describe(values) {
    const { name, unit, threshold, alarm, moves } = this.signal;
    const plot = `Plot of ${name} from ${dateTime(1000 * this.#range[0])} to ${dateTime(1000 * this.#range[1])}`;
    if (!values.length) return `${plot}: no values.`;
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const beyond = this.plot.data[1].some((value, index) => this.#limits[index] !== null && Math.abs(value) > this.#limits[index]);
    const limit = moves ? "moving threshold" : `threshold of ${quantity(threshold, unit)}`;
    const verdict = alarm && threshold ? ` It ${beyond ? "crosses" : "stays within"} its ${limit}.` : "";
    return `${plot}: between ${number(low)} and ${quantity(high, unit)}.${verdict}`;
  }

  destroy() {
    this.observer.disconnect();
    this.plot.destroy();
  }
}
