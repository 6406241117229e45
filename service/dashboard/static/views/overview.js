// Every stream, the worst first.

import { get, poll } from "../api.js";
import { arrange, badge, describeStream, duration, fill, h } from "../dom.js";

const LEVELS = { alarm: "with a confirmed fault", warn: "to look at", wait: "starting", ok: "normal" };
const RANK = Object.keys(LEVELS);
const QUALITIES = { good: "good", bridged: "bridged (bad values replaced)", blind: "blind" };
const COLUMNS = ["Stream", "State", "Quality", "Largest estimate", "Last sample"];
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

let search = ""; // kept while the operator looks at a stream

export function mount(element, _, signal) {
  const summary = h("div", { class: "row" });
  const filter = h("input", { type: "search", "aria-label": "Filter", placeholder: "Filter by name, model or state" });
  const body = h("tbody");
  const head = h("thead", null, h("tr", null, COLUMNS.map((column) => h("th", { scope: "col" }, column))));
  const list = h("div", { class: "card list", hidden: true }, h("table", { class: "streams" }, head, body));
  const note = h("div", null, "Loading…");
  const problem = h("p", { class: "error", role: "alert" });
  element.append(h("h1", null, "Overview"), h("div", { class: "row tools" }, summary, filter), problem, list, note);
  let streams = [];
  let rows = new Map();

  function show() {
    const words = search.toLowerCase().split(/\s+/);
    const shown = streams.filter(({ name, model, text, quality }) =>
      words.every((word) => `${name} ${model} ${text} ${quality}`.toLowerCase().includes(word)),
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
  const { streams } = await get("/v1/streams");
  return streams
    .map((status) => ({ ...status, ...describeStream(status) }))
    .sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
}

/** Within a level, a fault comes before an outage. */
function rank({ level, verdicts }) {
  return 2 * RANK.indexOf(level) + Object.values(verdicts).every((verdict) => verdict === "normal");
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
    fill(state, badge(stream.level, stream.text));
    const texts = [QUALITIES[stream.quality], largest(stream), age(stream.lag)];
    cells.forEach((cell, index) => {
      if (cell.textContent !== texts[index]) cell.textContent = texts[index];
    });
  }
  return { element: h("tr", null, heading, state, cells), update };
}

function largest({ estimates, thresholds: fixed, present_thresholds: present, stale }) {
  const thresholds = present ?? fixed;
  const [first] = Object.entries(estimates)
    .filter(([name, value]) => value !== null && thresholds[name] > 0)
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
