// Elements, and the words and figures that every view shows alike.

const SYMBOLS = { ok: "○", wait: "◔", warn: "▲", alarm: "■" };

/** An element. Strings become text nodes, so users' text is never markup. */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (!present(value)) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value === true && !name.startsWith("aria-") ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

function present(value) {
  return value !== null && value !== undefined && value !== false;
}

/** Replace an element's children only if they differ, so that focus and selected text stay. */
export function fill(element, ...children) {
  const wanted = h("div", null, children).childNodes;
  const shown = element.childNodes;
  if (wanted.length !== shown.length || [...wanted].some((node, index) => !node.isEqualNode(shown[index]))) {
    element.replaceChildren(...wanted);
  }
}

/** Make these the parent's children, in this order. The one with the focus is never moved. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next || child.contains(document.activeElement)) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** What people read for the API's verdicts. To a pipeline operator, "isolated" means that the valves are shut. */
export const VERDICTS = { normal: "Normal", suspect: "Suspected", isolated: "Confirmed" };

const UNITS = { m3: "m³", "m3/h": "m³/h", "m3/s": "m³/s", "m3/d": "m³/d", "kg/m3": "kg/m³", 1: "" };
const numberFormats = new Map();
const DATE_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });
const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

/** Rounded to significant digits and never in scientific notation, or a dash where there is no value. */
export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  if (!numberFormats.has(digits)) {
    const options = { maximumSignificantDigits: digits, useGrouping: false, signDisplay: "negative" };
    numberFormats.set(digits, new Intl.NumberFormat("en", options));
  }
  // What is left of a difference that should be zero would otherwise fill a line with noughts.
  return numberFormats.get(digits).format(Math.abs(value) < 1e-12 ? 0 : value);
}

/** A unit as it is printed, such as m³/h for m3/h. */
export function unitText(unit) {
  return Object.hasOwn(UNITS, unit) ? UNITS[unit] : (unit ?? "");
}

/** A number with its unit. */
export function quantity(value, unit, digits = 4) {
  return `${number(value, digits)} ${unitText(unit)}`.trim();
}

/** The date and time of an ISO text, a Date or Unix milliseconds, in the browser's time zone. */
export function dateTime(time) {
  return DATE_TIME.format(new Date(time));
}

/** As `dateTime`, without the date. */
export function timeOfDay(time) {
  return TIME.format(new Date(time));
}

/** Shows that something takes time. Replace or hide it when that is done. */
export function loading(text = "Loading…") {
  return h("span", { class: "loading", role: "status" }, text);
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return "–";
  if (seconds > 0 && seconds < 0.1) return `${Number((seconds * 1000).toPrecision(2))} ms`;
  if (seconds < 10) return `${Number(Math.max(0, seconds).toFixed(1))} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

/**
 * A stream's status in plain words. A fault is still named while the stream is not monitored.
 */
export function describeStream(status) {
  const verdicts = Object.entries(status.verdicts);
  const isolated = verdicts.filter(([, verdict]) => verdict === "isolated").map(([name]) => name);
  const outage = describeOutage(status);
  const others = [status.disagreeing && "The meters disagree", outage?.text].filter(Boolean);
  const also = others.map((text) => `. ${text}`).join("");
  if (isolated.length) return { level: "alarm", text: `Fault confirmed: ${isolated.join(", ")}${also}` };
  if (verdicts.some(([, verdict]) => verdict === "suspect")) {
    const part = status.alarming?.length === 1 ? `: ${status.alarming[0]}` : ", part not yet known";
    return { level: "warn", text: `Fault suspected${part}${also}` };
  }
  if (status.disagreeing) return { level: "warn", text: others.join(". ") };
  return outage ?? { level: "ok", text: "Normal" };
}

const TROUBLES = {
  overloaded: "Late: the service cannot keep up with the samples",
  seq_conflict: "Not monitored: the producer's samples are refused",
  slow: "Not reliable: too few samples are arriving",
  spliced: "Not reliable: samples were lost in an outage",
};

function describeOutage(status) {
  if (status.stale) return { level: "warn", text: "Not monitored: no samples are arriving" };
  if (status.troubles) return { level: "warn", text: TROUBLES[status.troubles[0]] };
  if (status.next_seq === 0) return { level: "wait", text: "Waiting for the first sample" };
  if (status.quality !== "blind") return null;
  const left = duration((status.ready_at - status.next_seq + 1) * status.step);
  if (status.warming_up) return { level: "wait", text: `Warming up, ${left} left` };
  return { level: "warn", text: `Not monitored: needs ${left} of good samples` };
}

/** An alarm's kind in a few words for people. */
export function alarmTitle({ headline, details }) {
  return details.context?.leak && !(details.estimate < 0) ? headline.replace("Fault", "Leak") : headline;
}

/** The level of an alarm's badge. Red is kept for a high priority. */
export function alarmLevel({ priority }) {
  return priority === "high" ? "alarm" : "warn";
}

export function badge(level, text) {
  return h("span", { class: `badge ${level}` }, h("span", { "aria-hidden": true }, SYMBOLS[level]), " ", text);
}
