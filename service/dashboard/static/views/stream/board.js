// All the plots of one stream or alarm, and the list of its events.

import { badge, fill, h } from "../../dom.js";
import { Chart } from "./chart.js";
import { ratioCard } from "./ratio.js";
import { Trace } from "./trace.js";
import { amount, clock, describeEvent, describeVerdict, eventLevel } from "./words.js";

const KEY =
  "Dashed: the threshold, beyond which the line is thick. Grey band: how far the estimate can be out. " +
  "Time runs from the stream's first sample.";
const ALARM_KINDS = ["detected", "isolated", "blind", "stale"];

function estimateCard(estimate) {
  const { name, unit, description, threshold, error, alarm } = estimate;
  const chart = new Chart(estimate, 150);
  const [reading, state] = [h("span", { class: "reading" }), h("span")];
  const figures = [
    description,
    alarm && threshold > 0 && `threshold ${amount(threshold, unit)}`,
    error > 0 && `error ± ${amount(error, unit)}`,
  ];
  const element = h(
    "section",
    { class: "card estimate" },
    h("div", { class: "row" }, h("h2", null, name), reading, state),
    h("p", { class: "muted row figures" }, figures.filter(Boolean).map((text) => h("span", null, text))),
    chart.element,
  );

  function update(value, verdict, outdated) {
    const { level, text } = describeVerdict(estimate, verdict, value);
    fill(reading, value === null ? "–" : amount(value, unit));
    fill(state, badge(level, outdated ? `${text} (last known)` : text));
  }

  return { element, chart, update };
}

function channelFigure(channel) {
  const chart = new Chart(channel, 110);
  const caption = h("figcaption", null, channel.name, channel.unit && h("span", { class: "muted" }, ` (${channel.unit})`));
  return { chart, element: h("figure", null, caption, chart.element) };
}

function eventItem(event) {
  const words = describeEvent(event);
  return h(
    "li",
    { class: eventLevel(event) },
    h("time", { datetime: event.time, class: "muted" }, `${clock(event.t, 2)} · ${new Date(event.time).toLocaleString()}`),
    ALARM_KINDS.includes(event.kind) ? h("a", { href: `#/alarms/${event.id}` }, words) : h("span", null, words),
  );
}

export class Board {
  constructor(plot) {
    this.layout = { estimates: plot.estimates, ratios: plot.ratios };
    this.trace = new Trace(plot);
    this.ratios = plot.ratios.map(ratioCard);
    this.estimates = plot.estimates.map(estimateCard);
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
      h("div", { class: "side-by-side" }, alarming(false)),
      plot.estimates.length > 0 && h("p", { class: "muted key" }, KEY),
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
    this.charts.forEach((chart, signal) => chart.show(this.trace.points(signal), range, events));
    const listed = events.map((event) => event.id).join();
    if (listed === this.listed) return;
    this.listed = listed;
    fill(this.events, listed ? events.map(eventItem).reverse() : h("li", { class: "muted" }, "None."));
  }

  // The values and verdicts of one moment, by name, as in a stream's status.
  read({ estimates, ratios, verdicts, stale }) {
    const own = (values, name) => (Object.hasOwn(values, name) ? values[name] : null);
    this.layout.estimates.forEach(({ name }, index) => {
      this.estimates[index].update(own(estimates, name), own(verdicts, name), stale);
    });
    this.layout.ratios.forEach(({ name, denominator }, index) => {
      // A denominator that raises no alarm is never isolated itself.
      const { alarm } = this.layout.estimates.find((each) => each.name === denominator);
      const deciding = alarm ? [own(verdicts, denominator)] : Object.values(verdicts);
      this.ratios[index].update(own(ratios, name), deciding.includes("isolated"));
    });
  }

  destroy() {
    for (const chart of this.charts) chart.destroy();
    this.element.remove();
  }
}
