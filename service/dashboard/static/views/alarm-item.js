// One alarm, what an operator can do with it, and a list of such alarms.

import { can, download, get, poll, request } from "../api.js";
import { alarmLevel, alarmTitle, arrange, badge, dateTime as when, duration, fill, h, number, quantity } from "../dom.js";

const SHELVES = { "15 minutes": 900, "1 hour": 3600, "8 hours": 28800, "1 day": 86400, "7 days": 604800 };
const ENDINGS = { isolated: "Confirmed", deleted: "Its stream was deleted" };

/** Where the browser keeps the name under which actions are recorded, if the service has no tokens. */
export const OPERATOR = "faultwave-operator";

/** An element that lists a stream's alarms that are active or need attention, until the signal aborts. */
export function streamAlarms(stream, signal) {
  const list = createList(refresh);
  let asked = 0;
  async function refresh() {
    const turn = ++asked; // an earlier question's answer may come later
    const read = (state) => get(`/v1/alarms?stream=${encodeURIComponent(stream)}&state=${state}&order=urgency`);
    const [attention, shelved] = await Promise.all([read("attention"), read("shelved")]);
    if (turn === asked) list.update([...attention.alarms, ...shelved.alarms.filter((alarm) => alarm.active)]);
  }
  poll(1, refresh, signal);
  return list.element;
}

/** A list whose `update(alarms)` keeps the focus in place. `refresh()` is awaited after each action. */
export function createList(refresh) {
  const element = h("ul", { class: "alarms", "aria-label": "Alarms", tabindex: -1 });
  let items = new Map();
  function update(alarms) {
    const hadFocus = element.contains(document.activeElement);
    items = new Map(alarms.map((alarm) => [alarm.id, items.get(alarm.id) ?? createItem(refresh)]));
    for (const alarm of alarms) items.get(alarm.id).update(alarm);
    arrange(element, [...items.values()].map((item) => item.element));
    if (hadFocus && !element.contains(document.activeElement)) element.focus({ preventScroll: true });
  }
  return { element, update };
}

function createItem(refresh) {
  let alarm;
  const [text, present, history] = [h("div"), h("p"), h("p", { class: "muted history" })];
  const problem = h("p", { class: "error", role: "alert" });

  async function act({ id }, action, details) {
    await request("POST", `/v1/alarms/${id}/${action}`, { by: localStorage.getItem(OPERATOR) || null, ...details }, 10);
    await refresh();
  }

  function button(label, work) {
    const onclick = async () => {
      fill(problem);
      await work().catch((error) => fill(problem, `That did not work. ${error.message}`));
    };
    return h("button", { onclick }, label);
  }

  const acknowledge = button("Acknowledge", () => act(alarm, "acknowledge"));
  acknowledge.classList.add("primary");
  const shelve = button("Shelve…", async () => askShelf(alarm, element.closest("#view > *"), act));
  const unshelve = button("Unshelve", () => act(alarm, "unshelve"));
  const recorded = () => alarm.escalated_id ?? alarm.id;
  const plot = h("a", { class: "button" }, "Plot");
  const recording = button("Download", () => download(`/v1/alarms/${recorded()}/samples`, `alarm-${recorded()}.csv`));
  const actions = h("div", { class: "row" }, can("operate") && [acknowledge, shelve, unshelve], plot, recording);
  const element = h("li", { class: "card", tabindex: -1 }, h("div", null, text, present, history), actions, problem);

  function update(latest) {
    if (JSON.stringify(latest) === JSON.stringify(alarm)) return;
    alarm = latest;
    const focused = document.activeElement;
    fill(text, describe(alarm));
    fill(history, describeHistory(alarm).map((line) => line && h("small", null, line)));
    fill(present, describePresent(alarm));
    present.hidden = !present.hasChildNodes();
    element.classList.toggle("new", awaitsOperator(alarm));
    element.dataset.level = level(alarm);
    plot.href = `#/alarms/${recorded()}`;
    acknowledge.hidden = alarm.acknowledged;
    shelve.hidden = alarm.shelved || alarm.ended_by === "deleted";
    unshelve.hidden = !alarm.shelved;
    if (focused.hidden || !focused.isConnected) element.focus({ preventScroll: true });
  }

  return { element, update };
}

function awaitsOperator(alarm) {
  return !(alarm.acknowledged || alarm.shelved || alarm.suppressed || alarm.ended_by in ENDINGS);
}

function level(alarm) {
  return (alarm.active && !alarm.shelved) || (awaitsOperator(alarm) && !alarm.repeat_of) ? alarmLevel(alarm) : "ok";
}

function describe(alarm) {
  const states = [alarm.active ? "Active" : "Ended", alarm.shelved && "shelved", awaitsOperator(alarm) && "not acknowledged"];
  const largest = alarm.largest_repeat;
  return [
    h(
      "div",
      { class: "row" },
      badge(level(alarm), `${alarmTitle(alarm)} · ${alarm.priority} priority`),
      h("a", { href: `#/streams/${alarm.stream}` }, h("strong", null, alarm.stream)),
      h("span", null, states.filter(Boolean).join(", ")),
    ),
    h("p", { class: "summary" }, alarm.summary),
    alarm.advice && h("p", { class: "advice" }, h("strong", null, "What to do: "), alarm.advice),
    largest && h("p", null, h("a", { href: `#/alarms/${largest.id}` }, `Largest repeat, ${when(largest.time)}`), `: ${largest.summary}`),
  ];
}

function describeHistory(alarm) {
  return [
    `Raised ${when(alarm.time)}` + (alarm.active ? "" : ` · ${ENDINGS[alarm.ended_by] ?? "Cleared"} ${when(alarm.cleared_at)}`),
    Math.abs(new Date(alarm.sample_time) - new Date(alarm.time)) > 60_000 && `By the plant's clock, raised ${when(alarm.sample_time)}`,
    alarm.escalated_at && `${alarm.kind === "isolated" ? "Escalated" : "Raised again"} ${when(alarm.escalated_at)}`,
    alarm.last_repeat && `Came back ${alarm.repeats === 1 ? "once" : `${alarm.repeats} times`}, last ${when(alarm.last_repeat.time)}`,
    alarm.repeat_of && `A repeat of alarm ${alarm.repeat_of}`,
    alarm.acknowledged && deed("Acknowledged", alarm.acknowledged_by, when(alarm.acknowledged_at), alarm.acknowledged_comment),
    alarm.shelved &&
      deed("Shelved", alarm.shelved_by, `${when(alarm.shelved_at)} until ${when(alarm.shelved_until)}`, alarm.shelved_comment),
  ];
}

/** The size, place and totals of an active fault, as they are now. */
function describePresent({ active, name, present, details }) {
  if (!active || !name) return null;
  if (!present) return "Its present size is not known, since the stream gives no estimates.";
  const { estimate, ratios, totals, units } = present;
  const own = Object.entries(ratios).filter(([key]) => Object.hasOwn(details.context?.units ?? units, key));
  const figures = [
    `${name} ${quantity(estimate, units[name], 3)}`,
    ...own.map(([key, ratio]) => describeRatio(key, ratio, units[key], details.context?.length ?? ratio.high)),
    "lost_volume" in totals && `${quantity(totals.lost_volume, units.lost_volume, 3)} lost in ${duration(totals.leak_duration)}`,
  ];
  return [h("strong", null, "Now: "), figures.filter(Boolean).join(", ")];
}

/** A place on a line of this length reads as it does in the alarm's summary. */
function describeRatio(name, { value, low, high }, unit, length) {
  if (name !== "position" || unit !== "m") return `${name} ${quantity(value, unit, 3)} (${number(low, 3)} to ${number(high, 3)})`;
  const far = length >= 2000;
  const [at, from, to] = [value, low, high].map((metres) => (far ? (metres / 1000).toFixed(1) : metres.toFixed(length < 100 ? 1 : 0)));
  return `near ${far ? `km ${at}` : `${at} m`} (${from} to ${to})`;
}

function deed(what, by, time, comment) {
  return `${what}${by ? ` by ${by},` : ""} ${time}${comment ? `: “${comment}”` : ""}`;
}

/** The dialog belongs to the view, so it outlasts the alarm's place in the list and goes with the view. */
function askShelf(alarm, view, act) {
  const options = Object.entries(SHELVES).map(([label, value]) => h("option", { value, selected: value === 3600 }, label));
  const time = h("select", null, options);
  const comment = h("input", { maxlength: 1000, required: true, pattern: ".*\\S.*", title: "Say why, for the next shift." });
  const problem = h("p", { class: "error", role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await act(alarm, "shelve", { seconds: Number(time.value), comment: comment.value.trim() });
      dialog.close();
    } catch (error) {
      fill(problem, error.message);
    }
  }
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h(
    "form",
    { onsubmit },
    h("h2", null, "Shelve this alarm"),
    h("p", null, alarm.summary),
    h("p", { class: "muted" }, "It will not ask for attention in this time, even if it clears and comes back."),
    h("label", null, "For how long", time),
    h("label", null, "Reason", comment),
    problem,
    h("div", { class: "row" }, h("button", { class: "primary" }, "Shelve"), cancel),
  );
  const dialog = h("dialog", { "aria-label": "Shelve this alarm", onclose: () => dialog.remove() }, form);
  view.append(dialog);
  dialog.showModal();
}
