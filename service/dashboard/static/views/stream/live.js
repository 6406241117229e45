// A stream as it runs.

import { get, poll } from "../../api.js";
import { badge, describeStream, duration, fill, h } from "../../dom.js";
import { Board } from "./board.js";

const POLL_SECONDS = 0.5;

export function mountLive(element, name, signal) {
  const path = `/v1/streams/${encodeURIComponent(name)}`;
  const state = h("span", { role: "status", class: "state" });
  const about = h("span", { class: "muted about" });
  const problem = h("p", { class: "error", role: "alert" });
  const spans = h("select", { id: "span" });
  const choice = h("span", { class: "span", hidden: true }, h("label", { for: "span" }, "Last "), spans);
  element.append(h("div", { class: "row heading" }, h("h1", null, name), state, about, choice), problem);
  let board = null;
  let cursor = {};

  function clear() {
    board?.destroy();
    board = null;
    cursor = {};
  }

  function replace(plot) {
    clear();
    board = new Board(plot);
    element.append(board.element);
    fill(spans, plot.spans.map((span) => h("option", { value: span }, duration(span))));
    spans.value = plot.span;
    choice.hidden = false;
  }

  function show(status, plot) {
    if (plot.revision === cursor.revision) board.extend(plot);
    else replace(plot);
    cursor = { revision: plot.revision, start: plot.end, after: plot.after };
    board.read(status);
    const { level, text } = describeStream(status);
    fill(state, badge(level, text));
    const model = h("a", { href: `#/models/${encodeURIComponent(status.model)}` }, status.model);
    fill(about, "Model ", model, status.quality === "bridged" && " · a short gap was bridged");
    fill(problem);
  }

  function fail(error) {
    if (!error.status) throw error; // the shell tells of a lost connection
    const gone = error.code === "no_stream";
    fill(problem, gone ? `There is no stream ${name}. It may have been deleted.` : `Not live. ${error.message}`);
    fill(state);
    if (!gone) return;
    clear();
    fill(about);
    choice.hidden = true;
  }

  async function refresh() {
    if (document.hidden) return;
    const span = spans.value;
    const query = new URLSearchParams({ ...cursor, ...(span && { span }) });
    try {
      const [status, plot] = await Promise.all([get(path), get(`${path}/plot?${query}`)]);
      if (!signal.aborted && span === spans.value) show(status, plot);
    } catch (error) {
      fail(error);
    }
  }

  signal.addEventListener("abort", clear, { once: true });
  poll(POLL_SECONDS, refresh, signal);
}
