// All the plots of one stream or alarm, and the list of its events.

import { badge, fill, h } from "../../dom.js";
import { Chart } from "./chart.js";
import { ratioCard } from "./ratio.js";
import { Trace } from "./trace.js";
import { amount, clock, describeEvent, describeVerdict, eventLevel, total } from "./words.js";

const KEY =
  "Dashed: the threshold, beyond which the line is thick. Grey band: how far the estimate can be out. " +
  "Time runs from the stream's first sample.";
const MOVING_KEY =
  "Dashed: the threshold, which rises in a transient. The line is thick where it shows a fault. " +
  "Time runs from the stream's first sample. The lines are worked out again from the stored samples, " +
  "so for a fault that began long before them they can differ a little from what was sent live.";

function estimateCard(estimate) {
  const { name, unit, description, threshold, error, alarm, moves } = estimate;
  const chart = new Chart(estimate, 150);
  const [reading, state] = [h("span", { class: "reading" }), h("span")];
  const figures = h("p", { class: "muted row figures" });
  const element = h(
    "section",
    { class: "card estimate" },
    h("div", { class: "row" }, h("h2", null, name), reading, state),
    figures,
    chart.element,
  );

  function update(value, present, verdict, { stale: outdated, disagreeing }) {
    const { level, text } = describeVerdict(estimate, verdict, value, present ?? threshold, disagreeing);
    const least = amount(threshold, unit);
    const limit = moves ? `${present === null ? "–" : amount(present, unit)} (at least ${least})` : least;
    const texts = [description, alarm && threshold > 0 && `threshold ${limit}`, error > 0 && `error ± ${amount(error, unit)}`];
    fill(figures, texts.filter(Boolean).map((each) => h("span", null, each)));
    fill(reading, value === null ? "–" : amount(value, unit));
    fill(state, badge(level, outdated ? `${text} (last known)` : text));
  }

  return { element, chart, update };
}

function totalCard({ name, unit, description }) {
  const reading = h("span", { class: "reading" });
  const element = h(
    "section",
    { class: "card total" },
    h("div", { class: "row" }, h("h2", null, name), reading),
    description && h("p", { class: "muted" }, description),
  );
  return { element, update: (value) => fill(reading, value === null ? "–" : total(value, unit)) };
}

function channelFigure(channel) {
  const chart = new Chart(channel, 110);
  const caption = h("figcaption", null, channel.name, channel.unit && h("span", { class: "muted" }, ` (${channel.unit})`));
  return { chart, element: h("figure", null, caption, chart.element) };
}

function eventItem(event, totals) {
  const words = describeEvent(event, totals);
  return h(
    "li",
    { class: eventLevel(event) },
    h("time", { datetime: event.time, class: "muted" }, `${clock(event.t, 2)} · ${new Date(event.time).toLocaleString()}`),
    event.recorded ? h("a", { href: `#/alarms/${event.id}` }, words) : h("span", null, words),
  );
}

export class Board {
  constructor(plot) {
    this.layout = { estimates: plot.estimates, ratios: plot.ratios, totals: plot.totals ?? [] };
    this.moves = Boolean(plot.thresholds_move);
    this.trace = new Trace(plot);
    this.ratios = plot.ratios.map(ratioCard);
    this.totals = this.layout.totals.map(totalCard);
    // A moving threshold is itself how far the estimate can be out, so it needs no band.
    const moving = this.moves && { moves: true, error: 0 };
    this.estimates = plot.estimates.map((estimate) => estimateCard({ ...estimate, ...moving }));
    this.channels = plot.channels.map(channelFigure);
    this.charts = [...this.estimates, ...this.channels].map((each) => each.chart);
    this.events = h("ol", { class: "events" });
    const elements = (parts) => parts.map((part) => part.element);
    // Those that raise alarms come first, then what is worked out from them.
    const alarming = (wanted) => elements(this.estimates.filter((_, index) => plot.estimates[index].alarm === wanted));
    this.element = h(
      "div",
      null,
      alarming(true),
      elements(this.ratios),
      h("div", { class: "side-by-side" }, elements(this.totals)),
      h("div", { class: "side-by-side" }, alarming(false)),
      plot.estimates.length > 0 && h("p", { class: "muted key" }, this.moves ? MOVING_KEY : KEY),
      h("section", { class: "card" }, h("h2", null, "Channels"), h("div", { class: "side-by-side" }, elements(this.channels))),
      h("section", { class: "card" }, h("h2", null, "Events in this span"), this.events),
    );
    this.#draw();
  }

  extend(plot) {
    if (!plot.low[0].length && !plot.events.length) return;
    this.trace.add(plot);
    this.#draw();
  }

  #draw() {
    const { range, events } = this.trace;
    this.charts.forEach((chart, signal) => chart.show(this.trace.points(signal), range, events, this.#moving(signal)));
    const listed = events.map((event) => event.id).join();
    if (listed === this.listed) return;
    this.listed = listed;
    fill(this.events, listed ? events.map((event) => eventItem(event, this.layout.totals)).reverse() : h("li", { class: "muted" }, "None."));
  }

  // After the estimates and the channels come the estimates' thresholds, and then where they exceed.
  #moving(signal) {
    const count = this.estimates.length;
    if (!this.moves || signal >= count) return null;
    const place = this.charts.length + signal;
    return { limits: this.trace.extremes(place, 0), exceeds: this.trace.extremes(place + count, 1) };
  }

  // The values and verdicts of one moment, by name, as in a stream's status.
  read(status) {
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
      this.ratios[index].update(own(ratios, name), deciding.includes("isolated"));
    });
  }

  hideFigures() {
    for (const { element } of [...this.ratios, ...this.totals]) element.remove();
  }

  destroy() {
    for (const chart of this.charts) chart.destroy();
    this.element.remove();
  }
}
