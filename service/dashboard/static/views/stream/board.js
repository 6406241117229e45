// All the plots of one stream or alarm, and the list of its events.

import { badge, fill, h, quantity, unitText } from "../../dom.js";
import { Chart } from "./chart.js";
import { pipelineCard } from "./pipeline.js";
import { eventItem } from "./report.js";
import { Trace } from "./trace.js";
import { describeInterval, describeVerdict, total } from "./words.js";

const KEY = "Dashed: the threshold, beyond which the line is thick. Grey band: how far the estimate can be out.";
const MOVING_KEY = "Dashed: the threshold, which rises in a transient. The line is thick where it shows a fault.";
const STEERING = "Drag a plot to move it. Pinch to zoom, or click it and turn the wheel. Keys on a plot: ← → + − and End.";

function estimateCard(estimate, view) {
  const { name, unit, description, threshold, error, alarm, moves } = estimate;
  const chart = new Chart(estimate, view);
  const [reading, state] = [h("span", { class: "reading" }), h("span")];
  const figures = h("p", { class: "muted row figures unprinted" });
  const element = h(
    "section",
    { class: `card estimate ${alarm ? "alarming" : "silent"}` },
    h("div", { class: "row" }, h("h2", null, name), reading, state),
    figures,
    chart.element,
  );

  function update(value, present, verdict, { stale: outdated, disagreeing }) {
    const { level, text } = describeVerdict(estimate, verdict, value, present ?? threshold, disagreeing);
    const least = quantity(threshold, unit);
    const limit = moves ? `${present === null ? "–" : quantity(present, unit)} (at least ${least})` : least;
    const texts = [description, alarm && threshold > 0 && `threshold ${limit}`, error > 0 && `error ± ${quantity(error, unit)}`];
    fill(figures, texts.filter(Boolean).map((each) => h("span", null, each)));
    fill(reading, value === null ? "–" : quantity(value, unit));
    fill(state, badge(level, outdated ? `${text} (last known)` : text));
  }

  return { element, chart, update };
}

/** A ratio without limits, or a total. */
function figureCard({ name, description }, kind, words) {
  const reading = h("span", { class: "reading" });
  const title = h("h2", null, name.replaceAll("_", " "));
  const element = h("section", { class: `card ${kind}` }, h("div", { class: "row" }, title, reading), description && h("p", { class: "muted" }, description));
  return { element, update: (value, settled) => fill(reading, value === null ? "–" : words(value, settled)) };
}

function ratioCard(ratio, line) {
  const { name, unit, limits } = ratio;
  if (limits && limits[1] > limits[0]) return pipelineCard(ratio, line?.position === name ? line : null);
  const words = ({ value, low, high }, settled) => [
    `${quantity(value, unit)}, between ${quantity(low, unit)} and ${quantity(high, unit)} `,
    badge(...describeInterval(settled)),
  ];
  return figureCard(ratio, "ratio", words);
}

function channelFigure(channel, view) {
  const chart = new Chart(channel, view);
  const caption = h("figcaption", null, channel.name, channel.unit && h("span", { class: "muted" }, ` (${unitText(channel.unit)})`));
  return { chart, element: h("figure", null, caption, chart.element) };
}

export class Board {
  #printing = new AbortController();

  /** `view` is what the charts zoom and pan. An incident's report has its own totals and events. */
  constructor(plot, view, { incident = false } = {}) {
    const { layout, estimates, ratios, totals = [] } = plot;
    this.layout = { layout, estimates, ratios, totals: incident ? [] : totals };
    this.ratios = ratios.map((ratio) => ratioCard(ratio, plot.line));
    this.totals = this.layout.totals.map((each) => figureCard(each, "total", (value) => total(value, each.unit)));
    // A moving threshold is itself how far the estimate can be out, so it needs no band.
    const moving = plot.thresholds_move && { moves: true, error: 0 };
    this.estimates = estimates.map((estimate) => estimateCard({ ...estimate, ...moving }, view));
    this.channels = plot.channels.map((channel) => channelFigure(channel, view));
    this.charts = [...this.estimates, ...this.channels].map((each) => each.chart);
    this.events = h("ol", { class: "events" });
    const elements = (parts) => parts.map((part) => part.element);
    const alarming = (wanted) => elements(this.estimates.filter((_, index) => estimates[index].alarm === wanted));
    // The figures are those of one moment, whatever time the plots show.
    this.figures = h("div", null, elements(this.ratios), h("div", { class: "side-by-side" }, elements(this.totals)));
    this.plots = h(
      "div",
      null,
      h("div", { class: "estimates" }, alarming(true)),
      h("div", { class: "side-by-side unprinted" }, alarming(false)),
      h("p", { class: "muted key" }, estimates.length > 0 && (moving ? MOVING_KEY : KEY), " ", h("span", { class: "unprinted" }, STEERING)),
      h("section", { class: "card" }, h("h2", { class: "unprinted" }, "Channels"), h("div", { class: "side-by-side channels" }, elements(this.channels))),
      !incident && h("section", { class: "card" }, h("h2", null, "Events in this span"), this.events),
    );
    // Paper is laid out without a turn of the event loop, so the charts' observers come too late for it.
    const fit = () => this.charts.forEach((chart) => chart.fit());
    matchMedia("print").addEventListener("change", fit, { signal: this.#printing.signal });
  }

  /** Draw a plot's answer, which may continue the last one. */
  show(plot, continues = false) {
    if (!continues) this.trace = new Trace(plot);
    else if (plot.low[0].length || plot.events.length) this.trace.add(plot);
    else return;
    const { range, events } = this.trace;
    this.charts.forEach((chart, signal) => chart.show(this.trace.points(signal), range, events, this.#moving(signal, plot)));
    const items = events.map((event) => eventItem(event, this.layout)).reverse();
    fill(this.events, items.length ? items : h("li", { class: "muted" }, "None."));
  }

  look(range) {
    for (const chart of this.charts) chart.look(range);
  }

  // After the estimates and the channels may come the estimates' thresholds, and then where they exceed.
  #moving(signal, { low: { length: signals } }) {
    const [count, place] = [this.estimates.length, this.charts.length + signal];
    if (signal >= count || place >= signals) return null;
    return { limits: this.trace.extremes(place, 0), exceeds: place + count < signals && this.trace.extremes(place + count, 1) };
  }

  // The values and verdicts of one moment, by name, as in a stream's status.
  read(status, gradeLine) {
    const { estimates, ratios, verdicts, totals = {}, present_thresholds: present = {} } = status;
    const own = (values, name) => (Object.hasOwn(values, name) ? values[name] : null);
    this.layout.estimates.forEach(({ name }, index) => {
      this.estimates[index].update(own(estimates, name), own(present, name), own(verdicts, name), status);
    });
    this.layout.totals.forEach(({ name }, index) => this.totals[index].update(own(totals, name)));
    this.layout.ratios.forEach(({ name, denominator }, index) => {
      // A denominator that raises no alarm is never isolated itself.
      const { alarm } = this.layout.estimates.find((each) => each.name === denominator);
      const deciding = alarm ? [own(verdicts, denominator)] : Object.values(verdicts);
      this.ratios[index].update(own(ratios, name), deciding.includes("isolated"), gradeLine);
    });
  }

  destroy() {
    for (const chart of this.charts) chart.destroy();
    this.#printing.abort();
  }
}
