// What the plots say in words.

import { dateTime, duration, number, quantity, VERDICTS } from "../../dom.js";

const BLINDNESS = {
  missing: "samples are missing",
  range: "samples are out of range",
  frozen: "readings are frozen or hold no value",
  "kernels changed": "the kernels changed",
};

/** A place along a pipeline of this length. Those of a long one are named by their kilometre. */
export function place(distance, unit, length) {
  if (unit !== "m") return quantity(distance, unit);
  return length >= 2000 ? `km ${(distance / 1000).toFixed(length >= 10_000 ? 1 : 2)}` : quantity(distance, unit, 3);
}

export const deed = (what, by) => (by ? `${what} by ${by}` : what);

/** The level and the words of a located fault's badge. */
export const describeInterval = (settled) =>
  settled ? ["alarm", VERDICTS.isolated] : ["warn", "Unsettled: do not act on it until the fault is confirmed"];

export function describeSource({ source, low }) {
  if (low.every((values) => values.every((value) => value === null))) return "Nothing is kept for this time.";
  if (source === "history") return "From the history, which keeps the lowest and highest values.";
  return source === "recording" ? "From the alarm's recording." : "From the stored samples.";
}

/** An event's label on a plot. */
export function eventLabel({ kind, name }) {
  const word = { detected: VERDICTS.suspect, isolated: VERDICTS.isolated }[kind] ?? kind;
  return [word.toLowerCase(), name].filter(Boolean).join(" ");
}

export function describeVerdict(estimate, verdict, value, threshold, disagreeing) {
  if (verdict === "isolated") return { level: "alarm", text: VERDICTS.isolated };
  if (verdict === "suspect") return { level: "warn", text: `${VERDICTS.suspect}: may be this fault, or another` };
  if (value === null) return { level: "ok", text: "No estimate" };
  if (!estimate.alarm || !estimate.threshold) return { level: "ok", text: "Raises no alarm" };
  if (disagreeing) return { level: "warn", text: "The meters disagree: this is no leak" };
  if (Math.abs(value) > threshold) return { level: "warn", text: "Beyond its threshold" };
  return { level: "ok", text: "Within its threshold" };
}

export const total = (value, unit) => (unit === "s" ? duration(value) : quantity(value, unit));

// An event may give the values of the plot's totals.
export function describeEvent(event, { totals = [], estimates }) {
  const said = headline(event, estimates.find(({ name }) => name === event.name)?.unit);
  const counted = totals.filter(({ name }) => Object.hasOwn(event.totals ?? {}, name));
  const figures = counted.map(({ name, unit }) => `${name.replaceAll("_", " ")} ${total(event.totals[name], unit)}`);
  return figures.length ? `${said} By then: ${figures.join(", ")}.` : said;
}

function headline(event, unit) {
  const reason = event.comment ? `: “${event.comment}”` : ".";
  switch (event.kind) {
    case "acknowledged":
      return deed("Acknowledged", event.by) + reason;
    case "shelved":
      return deed(`Shelved until ${dateTime(event.until)}`, event.by) + reason;
    case "unshelved":
      return deed("Unshelved", event.by) + reason;
    case "detected":
      return `${VERDICTS.suspect}: ${event.suspects.join(" or ")}.`;
    case "isolated":
      return `${VERDICTS.isolated}: ${event.name} of ${quantity(event.estimate, unit)}.`;
    case "escalated":
      return `Escalated: the fault ${event.name} has grown from ${number(event.previous)} to ${quantity(event.estimate, unit)}.`;
    case "cleared":
      return event.name ? `Cleared: ${event.name} has ended.` : "Cleared: no fault was confirmed.";
    case "disagreement":
      return "Disagreement: more flow comes out than goes in. Check the meters.";
    case "agreement":
      return "Agreement: the meters agree again.";
    case "blind": {
      const channels = event.channels?.length ? ` (${event.channels.join(", ")})` : "";
      return `Blind: ${BLINDNESS[event.cause] ?? event.cause}${channels}.`;
    }
    case "ready":
      return "Ready: there are estimates.";
    case "stale":
      return event.cause ? "Stale: no sample has ever come." : "Stale: the producer has fallen silent.";
    case "resumed":
      return "Resumed: the producer is back.";
    case "seq_resolved":
      return "Resolved: the producer's samples are taken again.";
    case "on_pace":
      return "On pace: samples come at the model's rate again.";
    case "caught_up":
      return "Caught up: the service keeps up with the samples again.";
    case "continuous":
      return "Continuous: the estimates no longer reach back to the outage.";
    case "changed":
      return "Changed: other kernels or thresholds. Plots of samples use the present ones throughout.";
    default:
      return event.summary ?? event.kind;
  }
}

// Only an alarm, or an event that raises one, has a summary.
export const eventLevel = ({ kind, summary }) =>
  kind === "isolated" || kind === "escalated" ? "alarm" : summary ? "warn" : "ok";
