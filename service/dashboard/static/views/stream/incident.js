// What happened around one alarm. It prints as an incident report of one page.

import { download, get } from "../../api.js";
import { alarmLevel, alarmTitle, badge, dateTime, fill, h, loading } from "../../dom.js";
import { Board } from "./board.js";
import { facts, timeline } from "./report.js";
import { Timebar } from "./timebar.js";
import { describeSource } from "./words.js";

const FEWEST_VALUES = 12; // of a channel; a history that has fewer is too coarse to show the incident
const SINCE = {
  changed: "The stream's kernels or thresholds have changed since. Plots of samples use the present ones.",
  deleted: "The stream has been deleted, so only its channels can be shown.",
};

// What the alarm itself says stands before what is worked out again.
function moment({ kind, name, details }, plot) {
  const isolated = kind === "isolated";
  const verdicts = isolated ? [[name, "isolated"]] : (details.suspects ?? []).map((each) => [each, "suspect"]);
  const own = (key) => key in details && { [name]: details[key] };
  return {
    estimates: { ...plot.moment.estimates, ...own("estimate") },
    present_thresholds: plot.thresholds_move && { ...plot.moment.present_thresholds, ...own("threshold") },
    disagreeing: kind === "disagreement",
    ratios: details.ratios ?? plot.moment.ratios,
    verdicts: Object.fromEntries(verdicts),
  };
}

/** The share of a range of time that a plot covers. */
function coverage({ range }, [start, end]) {
  return (Math.min(end, range[1]) - Math.max(start, range[0])) / (end - start);
}

/** The plots, which open on the whole incident, and can be moved as a stream's are. */
function explore(plot, problem, signal) {
  const bar = new Timebar({ homeLabel: "The incident", moved: (range) => board.look(range), settled: read });
  const board = new Board(plot, bar, { incident: true });
  signal.addEventListener("abort", () => board.destroy(), { once: true });
  let turn = 0;

  async function read() {
    const [asked, before] = [++turn, bar.range];
    let range = bar.chosen ? before : plot.incident;
    const query = new URLSearchParams({ start: range[0], end: range[1] });
    let shown = plot;
    try {
      if (plot.since !== "deleted") shown = await get(`/v1/streams/${encodeURIComponent(plot.alarm.stream)}/plot/past?${query}`);
      fill(problem);
    } catch (error) {
      fill(problem, `Only the alarm's own recording can be shown. ${error.message}`);
    }
    if (asked !== turn || before !== bar.range || signal.aborted) return;
    // The recording outlasts the stream's samples, and is much finer than its history.
    const finer = shown.source === "history" && plot.source === "recording";
    if (finer && !bar.chosen && new Set(shown.high[plot.estimates.length]).size < FEWEST_VALUES) range = plot.range;
    if (finer && coverage(plot, range) > 0.7) shown = plot;
    board.show(shown);
    board.look(range);
    bar.shown(range, describeSource(shown));
    bar.loading = false;
  }

  read();
  return { bar, board };
}

export async function mountIncident(element, id, signal) {
  const path = `/v1/alarms/${id}`;
  const problem = h("p", { class: "error", role: "alert" });
  const heading = h("div", { class: "row heading" }, h("h1", null, `Incident report: alarm ${id}`));
  const waiting = loading();
  const save = (event) => {
    event.preventDefault(); // a plain link could not carry the token
    download(`${path}/samples`, `alarm-${id}.csv`).catch((error) => fill(problem, error.message));
  };
  element.classList.add("incident");
  element.append(heading, problem, waiting);
  try {
    const [alarm, plot] = await Promise.all([get(path), get(`${path}/plot`)]);
    if (signal.aborted) return;
    const then = plot.alarm; // the alarm may have escalated since, or this may be its escalation
    const { bar, board } = explore(plot, problem, signal);
    board.read(moment(then, plot), plot.grade_line);
    const samples = new URL(`.${path}/samples`, document.baseURI).href;
    const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    heading.append(
      badge(alarm.active ? alarmLevel(alarm) : "ok", `${alarmTitle(then)}${alarm.active ? "" : " (ended)"}`),
      h("a", { class: "about unprinted", href: `#/streams/${encodeURIComponent(alarm.stream)}` }, `See ${alarm.stream} live`),
      h("button", { class: "unprinted", onclick: () => print() }, "Print"),
    );
    const data = plot.source === "recording"
      ? [h("a", { href: samples, onclick: save }, "Download the samples around the alarm"), h("span", { class: "printed" }, ` from ${samples}`), "."]
      : "The samples around this alarm are not kept.";
    const note = `Not live. Values and verdicts are those at the alarm. Times are in ${zone}, as of ${dateTime(Date.now())}.`;
    element.append(
      h("section", { class: "card" }, h("p", { class: "summary" }, then.summary), facts(alarm, plot)),
      // Where thresholds move, the recording cannot give an old fault's place. Only the alarm can.
      plot.thresholds_move && then.kind !== "isolated" ? "" : board.figures,
      bar.element,
      board.plots,
      h("section", { class: "card timeline" }, h("h2", null, "Timeline"), timeline(plot)),
      h("p", { class: "note" }, data, " ", note, " ", SINCE[plot.since]),
    );
  } catch (error) {
    if (!error.status) throw error; // the shell tries again once the service is back
    fill(problem, error.message);
  } finally {
    waiting.remove();
  }
}
