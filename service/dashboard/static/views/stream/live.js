// A stream as it runs, and its past.

import { get, poll } from "../../api.js";
import { badge, describeStream, duration, fill, h } from "../../dom.js";
import { streamAlarms } from "../alarm-item.js";
import { Board } from "./board.js";
import { tagsCard } from "./tags.js";
import { Timebar } from "./timebar.js";
import { describeSource } from "./words.js";

const POLL_SECONDS = 0.5;
const PAST_SECONDS = 10; // between two readings of a past that reaches up to now
const LONG_SPANS = { "1 hour": 3600, "6 hours": 21600, "1 day": 86400, "1 week": 7 * 86400, "1 month": 31 * 86400, "1 year": 365 * 86400 };

export function mountLive(element, name, signal) {
  const path = `/v1/streams/${encodeURIComponent(name)}`;
  const state = h("span", { role: "status", class: "state" });
  const about = h("span", { class: "muted about" });
  const problem = h("p", { class: "error", role: "alert" });
  const spans = h("select", { id: "span", onchange: () => bar.home() });
  const choice = h("span", { class: "row" }, h("label", { for: "span" }, "Last"), spans);
  const bar = new Timebar({ homeLabel: "Live", choice, moved: (range) => board?.look(range), settled: choose });
  const tags = tagsCard();
  const body = h("div", null, tags.element, bar.element);
  element.append(h("div", { class: "row heading" }, h("h1", null, name), state, about), problem, streamAlarms(name, signal), body);
  let board = null;
  let cursor = {};
  let span = null; // of the live samples, which are followed even while the past is shown
  let [turn, askedAt] = [0, 0];

  const longSpan = () => LONG_SPANS[spans.value];
  const showsSamples = () => !bar.chosen && !longSpan();

  function clear() {
    board?.destroy();
    board = null;
    cursor = {};
  }

  function layOut(plot) {
    clear();
    board = new Board(plot, bar);
    fill(body, board.figures, tags.element, bar.element, board.plots);
    const wanted = longSpan() ? spans.value : plot.span;
    const longer = Object.keys(LONG_SPANS).filter((label) => LONG_SPANS[label] > plot.spans.at(-1));
    fill(spans, plot.spans.map((value) => h("option", { value }, duration(value))), longer.map((label) => h("option", null, label)));
    spans.value = wanted;
    askedAt = 0;
  }

  function show(status, plot) {
    if (plot.layout !== board?.layout.layout) layOut(plot);
    if (showsSamples()) {
      board.show(plot, plot.revision === cursor.revision);
      bar.shown(plot.range);
      bar.loading = false;
    }
    cursor = { revision: plot.revision, start: plot.end, after: plot.after };
    board.read(status, plot.grade_line);
    tags.update(plot.channels, status, plot.latest);
    const { level, text } = describeStream(status);
    fill(state, badge(level, text));
    const model = h("a", { href: `#/models/${encodeURIComponent(status.model)}` }, status.model);
    fill(about, "Model ", model, status.quality === "bridged" && " · a short gap was bridged");
    fill(problem);
    body.hidden = false;
  }

  function fail(error) {
    if (error.status === undefined) throw error;
    if (!error.status) return; // the shell tells of a lost connection
    const gone = error.code === "no_stream";
    fill(problem, gone ? `There is no stream ${name}. It may have been deleted.` : `Not live. ${error.message}`);
    fill(state);
    if (!gone) return;
    clear();
    fill(about);
    body.hidden = true;
  }

  function choose() {
    turn += 1;
    if (!showsSamples()) return readPast();
    [span, cursor] = [spans.value, {}];
    refresh();
  }

  async function readPast() {
    const [asked, chosen, now] = [++turn, bar.range, Date.now() / 1000];
    const [start, end] = bar.chosen ? chosen : [now - longSpan(), now];
    askedAt = now;
    try {
      const plot = await get(`${path}/plot/past?${new URLSearchParams({ start, end })}`);
      if (asked !== turn || (bar.chosen && chosen !== bar.range) || plot.layout !== board?.layout.layout) return;
      board.show(plot);
      bar.shown(bar.chosen ? chosen : plot.range, describeSource(plot));
      bar.loading = false;
    } catch (error) {
      askedAt = 0; // the next refresh tries again
      fail(error);
    }
  }

  async function refresh() {
    if (document.hidden) return;
    const asked = cursor;
    const query = new URLSearchParams({ ...cursor, ...(span && { span }) });
    try {
      const [status, plot] = await Promise.all([get(path), get(`${path}/plot?${query}`)]);
      if (signal.aborted || asked !== cursor) return;
      show(status, plot);
    } catch (error) {
      return fail(error);
    }
    const growing = !bar.chosen || bar.range[1] > askedAt;
    if (!showsSamples() && growing && Date.now() / 1000 - askedAt > PAST_SECONDS) readPast();
  }

  signal.addEventListener("abort", clear, { once: true });
  poll(POLL_SECONDS, refresh, signal);
}
