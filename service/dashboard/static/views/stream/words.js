// What the plots say in words.

import { duration, number } from "../../dom.js";

const BLINDNESS = {
  missing: "samples are missing",
  range: "samples are out of range",
  frozen: "readings are frozen or hold no value",
  "kernels changed": "the kernels changed",
};

export const amount = (value, unit) => `${number(value)} ${unit}`.trim();

// A stream's time, as h:mm:ss or m:ss.
export function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

export function describeVerdict(estimate, verdict, value, threshold, disagreeing) {
  if (verdict === "isolated") return { level: "alarm", text: "Isolated: this fault is confirmed" };
  if (verdict === "suspect") return { level: "warn", text: "Detected: may be this fault, or another" };
  if (value === null) return { level: "ok", text: "No estimate" };
  if (!estimate.alarm || !estimate.threshold) return { level: "ok", text: "Raises no alarm" };
  if (disagreeing) return { level: "warn", text: "The meters disagree: this is no leak" };
  if (Math.abs(value) > threshold) return { level: "warn", text: "Beyond its threshold" };
  return { level: "ok", text: "Within its threshold" };
}

export const total = (value, unit) => (unit === "s" ? duration(value) : amount(value, unit));

// `totals` describes the model's totals, of which an event may give the values.
export function describeEvent(event, totals) {
  const counted = totals.filter(({ name }) => Object.hasOwn(event.totals ?? {}, name));
  const figures = counted.map(({ name, unit }) => `${name} ${total(event.totals[name], unit)}`);
  return figures.length ? `${headline(event)} By then: ${figures.join(", ")}.` : headline(event);
}

function headline(event) {
  switch (event.kind) {
    case "detected":
      return `Detected: there is a fault, not yet known which. Suspects: ${event.suspects.join(", ")}.`;
    case "isolated":
      return `Isolated: the fault ${event.name} is confirmed.`;
    case "escalated":
      return `Escalated: the fault ${event.name} has grown from ${number(event.previous)} to ${number(event.estimate)}.`;
    case "cleared":
      return event.name ? `Cleared: ${event.name} has ended.` : "Cleared: no fault was isolated.";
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
    case "continuous":
      return "Continuous: the estimates no longer reach back to the outage.";
    case "changed":
      return "Changed: other kernels or thresholds. The plots use the present ones throughout.";
    default:
      return event.summary ?? event.kind;
  }
}

// Only an alarm, or an event that raises one, has a summary.
export const eventLevel = ({ kind, summary }) =>
  kind === "isolated" || kind === "escalated" ? "alarm" : summary ? "warn" : "ok";
