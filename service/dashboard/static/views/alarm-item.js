// One alarm, what an operator can do with it, and a list of such alarms.

import { can, download, get, poll, request } from "../api.js";
import { arrange, badge, dateTime as when, duration, fill, h, quantity } from "../dom.js";

const SHELVES = { "15 minutes": 900, "1 hour": 3600, "8 hours": 28800, "1 day": 86400, "7 days": 604800 };
const ENDINGS = { isolated: "Traced to a part", deleted: "Its stream was deleted" };

/** Where the browser keeps the name under which actions are recorded, if the service has no tokens. */
export const OPERATOR = "faultwave-operator";

/** An element that lists a stream's alarms that are active or need attention, until the signal aborts. */
export function streamAlarms(stream, signal) {
  const list = createList(refresh);
  let asked = 0;
  async function refresh() {
    const turn = ++asked; // an earlier question's answer may come later
    const read = (state) => get(`/v1/alarms?stream=${encodeURIComponent(stream)}&state=${state}`);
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
  const text = h("div");
  const present = h("p");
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
  const shelve = button("Shelve…", async () => askShelf(alarm, element.closest("#view > *"), act));
  const unshelve = button("Unshelve", () => act(alarm, "unshelve"));
  const recorded = () => alarm.escalated_id ?? alarm.id;
  const plot = h("a", { class: "button" }, "Plot");
  const recording = button("Download", () => download(`/v1/alarms/${recorded()}/samples`, `alarm-${recorded()}.csv`));
  const actions = h("div", { class: "row" }, can("operate") && [acknowledge, shelve, unshelve], plot, recording);
  const element = h("li", { class: "card", tabindex: -1 }, text, present, actions, problem);

  function update(latest) {
    if (JSON.stringify(latest) === JSON.stringify(alarm)) return;
    alarm = latest;
    const focused = document.activeElement;
    fill(text, describe(alarm));
    fill(present, describePresent(alarm));
    present.hidden = !present.hasChildNodes();
    element.classList.toggle("new", awaitsOperator(alarm));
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

function describe(alarm) {
  const urgent = alarm.active && !alarm.shelved;
  const level = urgent ? (alarm.kind === "isolated" ? "alarm" : "warn") : "ok";
  const states = [alarm.active ? "Active" : "Ended", alarm.shelved && "shelved", awaitsOperator(alarm) && "not acknowledged"];
  const largest = alarm.largest_repeat;
  const history = [
    `Raised ${when(alarm.time)}` + (alarm.active ? "" : ` · ${ENDINGS[alarm.ended_by] ?? "Cleared"} ${when(alarm.cleared_at)}`),
    alarm.escalated_at && `${alarm.kind === "isolated" ? "Escalated" : "Raised again"} ${when(alarm.escalated_at)}`,
    alarm.last_repeat && `Came back ${alarm.repeats === 1 ? "once" : `${alarm.repeats} times`}, last ${when(alarm.last_repeat.time)}`,
    alarm.repeat_of && `A repeat of alarm ${alarm.repeat_of}`,
    alarm.acknowledged && deed("Acknowledged", alarm.acknowledged_by, when(alarm.acknowledged_at), alarm.acknowledged_comment),
    alarm.shelved &&
      deed("Shelved", alarm.shelved_by, `${when(alarm.shelved_at)} until ${when(alarm.shelved_until)}`, alarm.shelved_comment),
  ];
  return [
    h(
      "div",
      { class: "row" },
      badge(level, alarm.headline + (alarm.kind === "isolated" ? `: ${alarm.name}` : "")),
      h("a", { href: `#/streams/${alarm.stream}` }, h("strong", null, alarm.stream)),
      h("span", null, states.filter(Boolean).join(", ")),
    ),
    h("p", null, alarm.summary),
    largest && h("p", null, h("a", { href: `#/alarms/${largest.id}` }, `Largest repeat, ${when(largest.time)}`), `: ${largest.summary}`),
    history.map((line) => line && h("p", { class: "muted" }, h("small", null, line))),
  ];
}

/** The size, place and totals of an active fault, as they are now. */
function describePresent({ active, name, present }) {
  if (!active || !name) return null;
  if (!present) return "Its present size is not known, since the stream gives no estimates.";
  const { estimate, ratios, totals, units } = present;
  const figures = [
    `${name} ${quantity(estimate, units[name])}`,
    ...Object.entries(ratios).map(([key, ratio]) => {
      const [value, low, high] = [ratio.value, ratio.low, ratio.high].map((each) => quantity(each, units[key]));
      return `${key} ${value} (${low} to ${high})`;
    }),
    ...Object.entries(totals).map(([key, value]) => `${key} ${units[key] === "s" ? duration(value) : quantity(value, units[key])}`),
  ];
  return [h("strong", null, "Now: "), figures.join(", ")];
}

function deed(what, by, time, comment) {
  return `${what}${by ? ` by ${by},` : ""} ${time}${comment ? `: “${comment}”` : ""}`;
}

/** The dialog belongs to the view, so it outlasts the alarm's place in the list and goes with the view. */
function askShelf(alarm, view, act) {
  const options = Object.entries(SHELVES).map(([label, value]) => h("option", { value, selected: value === 3600 }, label));
  const time = h("select", null, options);
  const comment = h("input", { maxlength: 1000 });
  const problem = h("p", { class: "error", role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await act(alarm, "shelve", { seconds: Number(time.value), comment: comment.value || null });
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
    h("label", null, "Reason (optional)", comment),
    problem,
    h("div", { class: "row" }, h("button", { class: "primary" }, "Shelve"), cancel),
  );
  const dialog = h("dialog", { "aria-label": "Shelve this alarm", onclose: () => dialog.remove() }, form);
  view.append(dialog);
  dialog.showModal();
}
