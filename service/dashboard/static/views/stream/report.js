// What an incident report says in words: its facts and its timeline.

import { dateTime, duration, h, quantity } from "../../dom.js";
import { deed, describeEvent, eventLevel, place, total } from "./words.js";

const MOST_PRINTED = 8; // lines of the timeline, so that the report stays on one page
const LABELS = { lost_volume: "Volume lost", leak_duration: "Leaking for" };

// An event of the stream has the time of its sample, as in the plots. An operator's action has its own.
const when = (event) => new Date(event.at ? 1000 * event.at : (event.sample_time ?? event.time));

/** `alarm` is as it is now. `plot.alarm` is as it was at the event that the page is about. */
export function facts(alarm, { alarm: { name, details }, timeline, estimates, ratios, totals = [], line }) {
  const unit = estimates.find((each) => each.name === name)?.unit ?? details.unit;
  const ending = !alarm.active && timeline.findLast((event) => event.kind === alarm.ended_by && event.totals);
  const counted = ending?.totals && Object.keys(ending.totals).length ? ending.totals : null;
  const [counts, until] = counted ? [counted, "in all"] : alarm.present ? [alarm.present.totals, "so far"] : [details.totals, "by the alarm"];
  const sampled = when(timeline.find((event) => event.id === alarm.id) ?? alarm);
  const lasted = alarm.cleared_at && duration((new Date(alarm.cleared_at) - new Date(alarm.time)) / 1000);
  const places = Object.entries(details.ratios ?? {}).map(([key, { value, low, high }]) => {
    const ratio = ratios.find((each) => each.name === key);
    const words = (each) => (key === line?.position ? place(each, ratio.unit, ratio.limits[1]) : quantity(each, ratio?.unit));
    return [key === line?.position ? "Where" : key, `${words(value)} (${words(low)} to ${words(high)})`];
  });
  const rows = [
    ["Stream", alarm.stream],
    ["Raised", dateTime(alarm.time)],
    Math.abs(sampled - new Date(alarm.time)) > 5000 && ["On samples of", dateTime(sampled)],
    ["Ended", alarm.active ? "Still active" : `${dateTime(alarm.cleared_at)}, after ${lasted}`],
    "estimate" in details && ["Size", `${quantity(details.estimate, unit)} (threshold ${quantity(details.threshold, unit)})`],
    ...places,
    ...Object.entries(counts ?? {}).map(([key, value]) => [
      Object.hasOwn(LABELS, key) ? LABELS[key] : key,
      `${total(value, totals.find((each) => each.name === key)?.unit)} ${until}`,
    ]),
  ];
  const wideRows = [
    ["Acknowledged", alarm.acknowledged ? deed(dateTime(alarm.acknowledged_at), alarm.acknowledged_by) : "No"],
    alarm.acknowledged && ["Reason", alarm.acknowledged_comment || "None was given"],
  ];
  const items = (pairs, attributes) =>
    pairs.filter(Boolean).map(([term, text]) => h("div", attributes, h("dt", null, term), h("dd", null, text)));
  return h("dl", { class: "facts" }, items(rows), items(wideRows, { class: "wide" }));
}

export function eventItem(event, layout) {
  const time = when(event);
  const words = describeEvent(event, layout);
  return h(
    "li",
    { class: eventLevel(event) },
    h("time", { datetime: time.toISOString(), class: "muted" }, dateTime(time)),
    event.recorded ? h("a", { href: `#/alarms/${event.id}` }, words) : h("span", null, words),
  );
}

/** On paper, a long timeline keeps its beginning and its end. */
export function timeline(plot) {
  const items = plot.timeline.toSorted((a, b) => when(a) - when(b)).map((event) => eventItem({ ...event, recorded: false }, plot));
  if (items.length > MOST_PRINTED) {
    const middle = items.slice(MOST_PRINTED / 2, 1 - MOST_PRINTED / 2);
    for (const item of middle) item.classList.add("unprinted");
    items.splice(MOST_PRINTED / 2, 0, h("li", { class: "printed muted" }, `${middle.length} more are on the alarm's page.`));
  }
  return h("ol", { class: "events" }, items);
}
