// The plots around one alarm, from its kept recording.

import { download, get } from "../../api.js";
import { badge, fill, h } from "../../dom.js";
import { Board } from "./board.js";
import { clock, eventLevel } from "./words.js";

const SINCE = {
  changed: "The stream's kernels or thresholds have changed since. The plots use the present ones.",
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
    totals: details.totals,
    disagreeing: kind === "disagreement",
    ratios: details.ratios ?? plot.moment.ratios,
    verdicts: Object.fromEntries(verdicts),
  };
}

export async function mountFrozen(element, id, signal) {
  const path = `/v1/alarms/${id}`;
  const problem = h("p", { class: "error", role: "alert" });
  const heading = h("div", { class: "row heading" }, h("h1", null, `Alarm ${id}`));
  const save = () => download(`${path}/samples`, `alarm-${id}.csv`).catch((error) => fill(problem, error.message));
  element.append(heading, problem);
  try {
    const alarm = await get(path);
    const link = h("a", { class: "about", href: `#/streams/${encodeURIComponent(alarm.stream)}` }, `See ${alarm.stream} live`);
    heading.append(badge(eventLevel(alarm), alarm.summary), link);
    const plot = await get(`${path}/plot`);
    if (signal.aborted) return;
    const board = new Board(plot);
    signal.addEventListener("abort", () => board.destroy(), { once: true });
    // Where thresholds move, the recording cannot give an old fault's place or totals. Only the alarm can.
    if (plot.thresholds_move && alarm.kind !== "isolated") board.hideFigures();
    const then = plot.alarm; // the alarm may have escalated since, or this may be its escalation
    board.read(moment(then, plot));
    heading.querySelector(".badge").replaceWith(badge(eventLevel(then), then.summary));
    heading.append(h("button", { onclick: save }, "Download the recording"));
    const when = `${clock(then.t, 2)} (${new Date(then.time).toLocaleString()})`;
    const note = `A recording, not live. Values and verdicts are those at the alarm, at ${when}.`;
    element.append(h("p", { class: "note" }, note, " ", SINCE[plot.since]), board.element);
  } catch (error) {
    if (!error.status) throw error; // the shell tries again once the service is back
    fill(problem, error.message);
  }
}
