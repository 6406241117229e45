// What a calibration found, what it could not tell, and the smallest leaks.
import { badge, duration, h, number, quantity } from "../../dom.js";
import { table } from "../model_common.js";
import { inPageWords, step } from "./form.js";

/** A value with its tolerance, and with no digit finer than that has. */
function range({ value, tolerance, unit }) {
  const finest = 10 ** (Math.floor(Math.log10(tolerance)) - 1);
  const rounded = finest ? Math.round(value / finest) * finest : value;
  return `${number(rounded, 6)} ± ${quantity(tolerance, unit, 2).replace(" ", "\u00a0")}`;
}

export function findings({ seconds, step: spacing, unit, rated_flow, values, sensitivity, warnings, notes }) {
  const leak = (flow, share) => `${quantity(flow, unit, 2)} (${number(100 * share, 2)}%)`;
  const leaks = sensitivity.map((row) => [
    duration(row.seconds),
    leak(row.steady, row.steady_share),
    leak(row.transient, row.transient_share),
  ]);
  const fitted = values.filter((row) => row.determined).map((row) => [row.label, range(row), number(row.was)]);
  const open = values.filter((row) => !row.determined).map((row) => [row.label, range(row)]);
  return step(
    "What the recording shows",
    h("p", null, `${duration(seconds)} were used, with a sample every ${number(spacing)} s. The usual flow is ${quantity(rated_flow, unit, 3)}.`),
    warnings.map((text) => h("p", null, badge("warn", "Warning"), " ", inPageWords(text))),
    notes.map((text) => h("p", { class: "muted" }, inPageWords(text))),
    h("h3", null, "The smallest leak that is found"),
    table(["Within", "In steady flow", "In the worst transient"], leaks),
    fitted.length > 0 && [h("h3", null, "What was fitted"), table(["Value", "Fitted, and how surely", "Before"], fitted)],
    open.length > 0 && [
      h("h3", null, "What it could not tell"),
      h("p", null, "These keep a wide tolerance, which raises the thresholds in transients. More starts, stops and flows would tell more."),
      table(["Value", "Taken as"], open),
    ],
  );
}
