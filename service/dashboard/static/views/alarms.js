// The operator's list of alarms.

import { can, get, poll, tokenName } from "../api.js";
import { fill, h, loading } from "../dom.js";
import { createList, OPERATOR } from "./alarm-item.js";

const PAGE = 100;
const STATES = {
  attention: { label: "Need attention", none: "No alarm needs attention." },
  active: { label: "Active", none: "No alarm is active." },
  shelved: { label: "Shelved", none: "No alarm is shelved." },
  all: { label: "All", none: "There have been no alarms." },
};

export function mount(element, _, signal) {
  const list = createList(refresh);
  const note = h("span", { class: "muted", role: "status" }, loading());
  const more = h("button", { hidden: true, onclick: () => choose(state, limit + PAGE) }, "Show more");
  const problem = h("p", { class: "error", role: "alert" });
  const tabs = Object.entries(STATES).map(([value, { label }]) =>
    h("button", { value, "aria-pressed": String(value === "attention"), onclick: () => choose(value, PAGE) }, label),
  );
  element.append(
    h("h1", null, "Alarms"),
    h("div", { class: "row tools" }, h("div", { class: "row", role: "group", "aria-label": "Show" }, tabs), operator()),
    problem,
    list.element,
    h("div", { class: "row" }, note, more),
  );
  let [state, limit] = ["attention", PAGE];
  let asked = 0;

  function choose(newState, newLimit) {
    [state, limit] = [newState, newLimit];
    for (const tab of tabs) tab.ariaPressed = String(tab.value === state);
    fill(note, loading());
    refresh();
  }

  function show({ alarms, total }) {
    list.update(alarms);
    more.hidden = alarms.length >= total;
    fill(note, total ? !more.hidden && `Showing ${alarms.length} of ${total}.` : STATES[state].none);
    fill(problem);
  }

  async function refresh() {
    const turn = ++asked; // an earlier question's answer may come later
    try {
      const answer = await readAlarms(state, limit);
      if (turn === asked) show(answer);
    } catch (error) {
      if (error.status === undefined) throw error;
      if (error.status) fill(problem, `This list is not up to date. ${error.message}`);
    }
  }

  poll(1, refresh, signal);
}

/** The history is newest first. The other lists put the most urgent first, so that a flood cannot bury it. */
function readAlarms(state, limit) {
  return get(`/v1/alarms?state=${state}&limit=${limit}&order=${state === "all" ? "newest" : "urgency"}`);
}

function operator() {
  if (!can("operate")) return h("span", { class: "muted" }, "Your token may read alarms, but not act on them.");
  if (tokenName()) return null;
  const oninput = (event) => localStorage.setItem(OPERATOR, event.target.value.trim());
  const input = h("input", { value: localStorage.getItem(OPERATOR), maxlength: 100, size: 14, oninput });
  return h("label", { class: "row muted" }, "Your name", input);
}
