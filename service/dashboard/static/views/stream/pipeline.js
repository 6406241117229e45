// A pipeline as a line with its stations and a leak's interval, under its head along its length.

import { badge, fill, h, number, quantity, unitText } from "../../dom.js";
import { describeInterval, place } from "./words.js";

const MOST_LISTED = 3; // changes of bore; more are folded away

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** An element at a percentage of its parent's width. The content policy forbids a style attribute. */
function at(left, element) {
  element.style.left = `${left}%`;
  return element;
}

/** The head over the straight line between the heights of the ends, on a canvas of 100 by 100. */
function headFigure({ head_unit: unit, elevation }, percent) {
  const drawing = svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true });
  const [first, last] = [h("span", { class: "first" }), h("span", { class: "last" })];
  const picture = h("div", { class: "head", role: "img" }, drawing, first, last);
  const caption =
    elevation === null
      ? "Head or pressure, drawn straight from one gauge to the other."
      : `Head above the inlet, as in steady flow.${elevation ? ` Shaded: the ground, drawn straight to the outlet at ${quantity(elevation, "m")}.` : ""}`;
  const element = h("figure", null, h("figcaption", { class: "muted" }, caption), picture);

  function update(corners) {
    element.hidden = !corners?.length;
    if (element.hidden) return;
    const heads = corners.map(([, head]) => head);
    const levels = [...heads, 0, elevation ?? 0];
    const [low, high] = [Math.min(...levels), Math.max(...levels)];
    const y = (head) => 92 - (62 * (head - low)) / (high - low || 1);
    fill(
      drawing,
      elevation ? svg("polygon", { points: `0,100 0,${y(0)} 100,${y(elevation)} 100,100` }) : null,
      svg("polyline", { points: corners.map(([distance, head]) => `${percent(distance)},${y(head)}`).join(" ") }),
    );
    for (const [label, head] of [[first, heads[0]], [last, heads.at(-1)]]) {
      fill(label, quantity(head, unit));
      label.style.top = `${y(head)}%`;
    }
    picture.ariaLabel = `The head runs from ${number(heads[0])} at the inlet to ${number(heads.at(-1))} ${unitText(unit)} at the outlet.`;
  }

  return { element, update };
}

/** `ratio` is a leak's place, or any other ratio with limits, for which `line` is null. */
export function pipelineCard(ratio, line) {
  const { name, unit, limits, denominator, description } = ratio;
  const stations = line?.stations ?? limits.map((distance) => ({ distance }));
  const percent = (value) => (100 * (value - limits[0])) / (limits[1] - limits[0]);
  const where = (value) => (line ? place(value, unit, limits[1]) : quantity(value, unit));
  const bore = (station) => station.bore && `⌀ ${number(1000 * station.bore)} mm`;
  const changes = stations.slice(1, -1);
  const [reading, state, interval] = [h("span", { class: "reading" }), h("span"), h("span", { class: "muted" })];
  const [stretch, mark] = [h("div", { class: "stretch" }), h("div", { class: "mark" })];
  const pipe = h(
    "div",
    { class: "pipe", role: "img" },
    changes.map((station) => at(percent(station.distance), h("div", { class: "joint" }))),
    stretch,
    mark,
  );
  const end = (title, station) =>
    h("span", null, line && h("strong", null, title, " "), [where(station.distance), bore(station)].filter(Boolean).join(", "));
  const listed = changes.map((station) => `${bore(station)} from ${where(station.distance)}`);
  const head = line && headFigure(line, percent);
  const element = h(
    "section",
    { class: "card ratio" },
    h("div", { class: "row" }, h("h2", null, line ? "Pipeline" : name), reading, interval, state),
    !line && description && h("p", { class: "muted" }, description),
    head?.element,
    pipe,
    h("div", { class: "ends" }, end("Inlet", stations[0]), end("Outlet", stations.at(-1))),
    listed.length > MOST_LISTED
      ? h("details", null, h("summary", null, `${listed.length} changes of bore`), listed.join("; "))
      : listed.length > 0 && h("p", { class: "muted" }, `The bore changes: ${listed.join("; ")}.`),
  );

  function update(value, settled, corners) {
    const unknown = line ? "No leak is located." : `Known only while ${denominator} is beyond its threshold.`;
    const words = value ? `between ${where(value.low)} and ${where(value.high)}` : unknown;
    fill(reading, value && `${line ? "Leak near " : ""}${where(value.value)}`);
    fill(state, value && badge(...describeInterval(settled)));
    fill(interval, words);
    pipe.ariaLabel = `${name}: ${words}`;
    pipe.classList.toggle("settled", settled);
    head?.update(corners);
    stretch.hidden = mark.hidden = !value;
    if (!value) return;
    at(percent(value.low), stretch).style.width = `${percent(value.high) - percent(value.low)}%`;
    at(percent(value.value), mark);
  }

  return { element, update };
}
