// A ratio with its interval. One that has limits, as a leak's position has, is drawn along a pipe.

import { badge, fill, h, number } from "../../dom.js";
import { amount } from "./words.js";

export function ratioCard({ name, unit, description, limits, denominator }) {
  const reading = h("span", { class: "reading" });
  const state = h("span");
  const interval = h("p", { class: "muted" });
  const [stretch, mark] = [h("div", { class: "stretch" }), h("div", { class: "mark" })];
  const pipe = h("div", { class: "pipe", role: "img" }, stretch, mark);
  const drawn = limits && limits[1] > limits[0];
  const percent = (value) => (100 * (value - limits[0])) / (limits[1] - limits[0]);
  const element = h(
    "section",
    { class: "card ratio" },
    h("div", { class: "row" }, h("h2", null, name), reading, state),
    description && h("p", { class: "muted" }, description),
    drawn && [pipe, h("div", { class: "ends muted" }, limits.map((end) => h("span", null, amount(end, unit))))],
    interval,
  );

  function update(ratio, settled) {
    const words = ratio
      ? `Between ${number(ratio.low)} and ${amount(ratio.high, unit)}.`
      : `Known only while ${denominator} is beyond its threshold.`;
    const verdict = settled
      ? badge("alarm", "Settled: the fault is isolated")
      : badge("warn", "Unsettled: do not act on it until the fault is isolated");
    fill(reading, ratio && amount(ratio.value, unit));
    fill(state, ratio && verdict);
    fill(interval, words);
    pipe.setAttribute("aria-label", `${name}: ${words}`);
    pipe.classList.toggle("settled", settled);
    stretch.hidden = mark.hidden = !ratio;
    if (!ratio || !drawn) return;
    stretch.style.left = `${percent(ratio.low)}%`;
    stretch.style.width = `${percent(ratio.high) - percent(ratio.low)}%`;
    mark.style.left = `${percent(ratio.value)}%`;
  }

  return { element, update };
}
