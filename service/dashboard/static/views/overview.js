// Every stream, the worst first.

import { get, poll } from "../api.js";
import { arrange, badge, describeStream, duration, fill, h, loading } from "../dom.js";

const LEVELS = { alarm: "to act on now", warn: "to look at", wait: "not yet monitored", ok: "normal" };
const RANK = Object.keys(LEVELS);
const PRIORITIES = ["high", "medium", "low"];
const QUALITIES = { good: "good", bridged: "bad values replaced", blind: "missing or bad" };
const TROUBLES = { overloaded: "waiting for the service", seq_conflict: "refused", slow: "too few", spliced: "some were lost" };
const COLUMNS = ["Stream", "State", "Samples", "Largest estimate", "Last sample"];
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

let search = ""; // kept while the operator looks at a stream

export function mount(element, _, signal) {
  const summary = h("div", { class: "row" });
  const filter = h("input", { type: "search", "aria-label": "Filter", placeholder: "Filter by name, model or state" });
  const body = h("tbody");
  const head = h("thead", null, h("tr", null, COLUMNS.map((column) => h("th", { scope: "col" }, column))));
  const list = h("div", { class: "card list", hidden: true }, h("table", { class: "streams" }, head, body));
  const note = h("div", null, loading());
  const problem = h("p", { class: "error", role: "alert" });
  element.append(h("h1", null, "Overview"), h("div", { class: "row tools" }, summary, filter), problem, list, note);
  let streams = [];
  let rows = new Map();

  function show() {
    const words = search.toLowerCase().split(/\s+/);
    const shown = streams.filter(({ name, model, text, samples }) =>
      words.every((word) => `${name} ${model} ${text} ${samples}`.toLowerCase().includes(word)),
    );
    rows = new Map(shown.map((stream) => [stream.name, rows.get(stream.name) ?? createRow(stream.name)]));
    for (const stream of shown) rows.get(stream.name).update(stream);
    arrange(body, [...rows.values()].map((row) => row.element));
    fill(summary, tally(streams));
    list.hidden = !shown.length;
    filter.hidden = !streams.length;
    const left = streams.length - shown.length;
    if (!streams.length) fill(note, firstSteps());
    else fill(note, left > 0 && h("p", { class: "muted" }, `The filter hides ${left} of ${streams.length} streams.`));
  }

  Object.assign(filter, { value: search, size: 28, hidden: true });
  filter.addEventListener("input", () => {
    search = filter.value;
    show();
  });
  poll(1, async () => {
    try {
      streams = await readStreams();
    } catch (error) {
      if (error.status) fill(problem, `This list is not up to date. ${error.message}`);
      throw error;
    }
    fill(problem);
    show();
  }, signal);
}

async function readStreams() {
  const [{ streams }, { alarms }] = await Promise.all([get("/v1/streams"), get("/v1/alarms?order=urgency")]);
  const byStream = Map.groupBy(alarms, (alarm) => alarm.stream);
  return streams
    .map((status) => {
      const own = byStream.get(status.name) ?? [];
      const waiting = own.filter((alarm) => !alarm.acknowledged).length;
      const priority = Math.min(PRIORITIES.length, ...own.map((alarm) => PRIORITIES.indexOf(alarm.priority)));
      const { level, text } = describeStream(status);
      const lesser = level === "alarm" && own.some((alarm) => alarm.kind === "isolated") && priority > 0;
      return { ...status, level: lesser ? "warn" : level, text, samples: describeSamples(status), waiting, priority };
    })
    .sort((a, b) => a.priority - b.priority || !a.waiting - !b.waiting || rank(a) - rank(b) || byName(a.name, b.name));
}

/** Among streams whose alarms are alike, the worse state comes first, and a fault before an outage. */
function rank({ level, verdicts }) {
  return 2 * RANK.indexOf(level) + Object.values(verdicts).every((verdict) => verdict === "normal");
}

/** The status's `quality` is that of the last sample, however long ago it came. */
function describeSamples({ next_seq: count, stale, troubles, warming_up: warmingUp, quality }) {
  if (count === 0) return "none yet";
  if (stale) return "none arriving";
  if (troubles) return TROUBLES[troubles[0]];
  return warmingUp ? "too few so far" : QUALITIES[quality];
}

function tally(streams) {
  return RANK.map((level) => {
    const count = streams.filter((stream) => stream.level === level).length;
    return count > 0 && badge(level, `${count} ${LEVELS[level]}`);
  });
}

function createRow(name) {
  const state = h("td");
  const cells = COLUMNS.slice(2).map((label) => h("td", { "data-label": label }));
  const heading = h("th", { scope: "row" }, h("a", { href: `#/streams/${name}` }, name));
  function update(stream) {
    fill(state, badge(stream.level, stream.text), stream.waiting > 0 && h("strong", { class: "waiting" }, `${stream.waiting} not acknowledged`));
    const texts = [stream.samples, largest(stream), age(stream.lag)];
    cells.forEach((cell, index) => {
      if (cell.textContent !== texts[index]) cell.textContent = texts[index];
    });
  }
  return { element: h("tr", null, heading, state, cells), update };
}

/** The estimate that is largest against its threshold, of those that can raise an alarm. */
function largest({ estimates, alarming, thresholds: fixed, present_thresholds: present, stale }) {
  const thresholds = present ?? fixed;
  const [first] = Object.entries(estimates)
    .filter(([name, value]) => alarming.includes(name) && value !== null && thresholds[name] > 0)
    .map(([name, value]) => ({ name, share: Math.abs(value) / thresholds[name] }))
    .sort((a, b) => b.share - a.share);
  if (!first || stale) return "–";
  const size = first.share < 10 ? `${Math.floor(first.share * 100)}% of` : `${Math.round(first.share)} times`;
  return `${first.name}, ${size} its threshold`;
}

function age(lag) {
  if (lag === null) return "–";
  return lag < 2 ? "just now" : `${duration(Math.round(lag))} ago`;
}

function firstSteps() {
  return h(
    "div",
    { class: "card" },
    h("h2", null, "No streams yet"),
    h("p", null, "A stream carries one plant's samples. Start from an example model, then create a stream for it."),
    h("p", null, h("a", { class: "button", href: "#/models" }, "Add a model")),
    h("p", { class: "muted" }, "To see faults being found first, run ", h("code", null, "faultwave demo"), "."),
  );
}
