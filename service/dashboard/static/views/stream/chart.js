// One signal against the stream's time.

import { h, number } from "../../dom.js";
import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { colour, paintBand, paintCrossings, paintEvents, paintThreshold } from "./marks.js";
import { amount, clock } from "./words.js";

const TICKS = [0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];
const HOURS = [12, 24, 120, 720].map((hours) => hours * 3600);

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
const tickLabels = (_, values) => values.map((value) => {
  const short = Number(value.toPrecision(10));
  return short && (Math.abs(short) < 1e-4 || Math.abs(short) >= 1e7) ? short.toExponential() : String(short);
});

export class Chart {
  #events = [];
  #range = [0, 1];
  #limits = []; // the threshold at each point
  #exceeds = []; // whether each point shows a fault

  // `signal` is an estimate, with a threshold and an error, or a channel.
  constructor(signal, height) {
    this.signal = signal;
    this.readout = h("span", { class: "readout", "aria-hidden": "true" });
    this.element = h("div", { class: "chart", role: "img" }, this.readout);
    this.plot = new uPlot(this.#options(height), [[], []], this.element);
    this.observer = new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width) this.plot.setSize({ width: Math.floor(contentRect.width), height });
    });
    this.observer.observe(this.element);
  }

  #options(height) {
    const { threshold, error, alarm, moves } = this.signal;
    const isEstimate = threshold !== undefined;
    const under = (plot) => {
      if (error) paintBand(plot, error);
      if (alarm && threshold) paintThreshold(plot, threshold, moves && this.#limits);
      paintEvents(plot, this.#events, this.signal, isEstimate);
    };
    const times = (_, values, __, ___, increment) =>
      values.map((value) => clock(value, Math.max(0, Math.ceil(-Math.log10(increment)))));
    return {
      width: 300,
      height,
      padding: [isEstimate ? 18 : 8, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: {
        x: { time: false, range: () => this.#range },
        y: { range: (_, low, high) => valueRange(low, high, this.signal, moves ? this.#limits : []) },
      },
      axes: [
        axis({ size: 26, space: 70, incrs: [...TICKS, ...HOURS], values: times }),
        axis({ size: 62, space: 24, values: tickLabels }),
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
    this.readout.textContent = value === null ? "" : `${clock(times[idx], 2)}: ${amount(value, this.signal.unit)}`;
  }

  // `moving` has the `limits` and the `exceeds` of each point, where the threshold moves.
  show(points, range, events, moving) {
    const { threshold } = this.signal;
    this.#limits = moving?.limits ?? points[1].map(() => threshold);
    this.#exceeds = points[1].map(
      (value, index) => Math.abs(value) > this.#limits[index] && (!moving || moving.exceeds[index] > 0),
    );
    this.#range = range;
    this.#events = events;
    this.plot.setData(points);
    this.element.setAttribute("aria-label", this.#describe(points[1].filter((value) => value !== null)));
  }

  #describe(values) {
    const { name, unit, threshold, alarm, moves } = this.signal;
    const plot = `Plot of ${name} from ${clock(this.#range[0])} to ${clock(this.#range[1])}`;
    if (!values.length) return `${plot}: no values.`;
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const beyond = this.plot.data[1].some((value, index) => Math.abs(value) > this.#limits[index]);
    const limit = moves ? "moving threshold" : `threshold of ${amount(threshold, unit)}`;
    const verdict = alarm && threshold ? ` It ${beyond ? "crosses" : "stays within"} its ${limit}.` : "";
    return `${plot}: between ${number(low)} and ${amount(high, unit)}.${verdict}`;
  }

  destroy() {
    this.observer.disconnect();
    this.plot.destroy();
  }
}
