// Each tag's present value, unit and age.

import { duration, fill, h, number, unitText } from "../../dom.js";

/** A stream of readings knows each tag's own age. The values of a row are all as old as the row. */
function latest({ name }, index, status, row) {
  const { tags, clock } = status.readings ?? {};
  if (!clock) return row && { value: row[index], age: status.lag };
  return Object.hasOwn(tags, name) ? tags[name] : null;
}

export function tagsCard() {
  const list = h("dl", { class: "tags" });
  const element = h("section", { class: "card", "aria-label": "Present values", hidden: true }, list);

  function update(channels, status, row) {
    const items = channels.map((channel, index) => {
      const { value, age } = latest(channel, index, status, row) ?? {};
      const shown = value === undefined ? "None yet" : value === null ? "Bad or missing" : number(value, 5);
      return h(
        "div",
        null,
        h("dt", null, channel.name, channel.column && h("span", { class: "muted" }, ` ${channel.column}`)),
        h("dd", null, h("span", { class: "reading" }, shown), " ", Number.isFinite(value) && unitText(channel.unit)),
        value !== undefined && h("dd", { class: "muted" }, age === null ? "age not known" : age < 1 ? "under 1 s old" : `${duration(Math.round(age))} old`),
      );
    });
    fill(list, items);
    element.hidden = false;
  }

  return { element, update };
}
