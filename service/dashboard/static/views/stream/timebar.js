// The controls that choose the range of time in view. Times are Unix seconds.

import { dateTime, duration, fill, h, loading } from "../../dom.js";

const DAY = 86400;
const LONGEST = 400 * DAY;
const SHORTEST = 1; // seconds
const SETTLING = 120; // ms without a move, after which the new range is read

/** As a date field wants it: in the browser's time zone, without naming that. */
function localText(seconds) {
  const date = new Date(1000 * seconds);
  return new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 19);
}

export class Timebar {
  range = null; // what is in view
  chosen = false; // whether someone has moved away from the range that the page opens with
  #timer;

  /** `moved(range)` is called at once, and `settled()` when the range's data should be read. */
  constructor({ homeLabel, moved, settled, choice }) {
    Object.assign(this, { moved, settled });
    const button = (label, symbol, onclick) => h("button", { "aria-label": label, title: label, onclick }, symbol);
    this.homeButton = h("button", { onclick: () => this.home() }, homeLabel);
    this.date = h("input", { type: "datetime-local", step: 1, required: true, min: "1971-01-01T00:00", max: "2200-01-01T00:00" });
    this.date.value = localText(Date.now() / 1000);
    this.words = h("span", { class: "range" });
    this.busy = loading();
    const onsubmit = (event) => {
      event.preventDefault();
      this.goTo(new Date(this.date.value) / 1000);
    };
    const moves = [
      button("Earlier", "←", () => this.pan(-0.5)),
      button("Later", "→", () => this.pan(0.5)),
      button("Zoom in", "+", () => this.zoom(0.5)),
      button("Zoom out", "−", () => this.zoom(2)),
    ];
    this.element = h(
      "div",
      { class: "timebar", role: "group", "aria-label": "Time in view" },
      h(
        "div",
        { class: "row controls" },
        h("div", { class: "row" }, this.homeButton, choice),
        h("div", { class: "row" }, moves),
        h("form", { class: "row", onsubmit }, h("label", { class: "row" }, "Go to", this.date), h("button", null, "Go")),
      ),
      h("p", { class: "row muted" }, this.words, this.busy),
    );
    this.#mark(false);
  }

  #mark(chosen) {
    this.chosen = chosen;
    this.homeButton.ariaPressed = String(!chosen);
  }

  /** Say what is in view, once its data has come. */
  shown(range, note) {
    this.range = range;
    const [start, end] = range;
    fill(this.words, `${dateTime(1000 * start)} to ${dateTime(1000 * end)} (${duration(end - start)}). `, note);
  }

  set loading(busy) {
    this.busy.hidden = !busy;
  }

  #choose(start, length) {
    start = Math.max(0, start);
    this.#mark(true);
    this.shown([start, start + length]);
    this.loading = true;
    this.moved(this.range);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.settled, SETTLING);
  }

  /** Move by a share of the range. */
  pan(share) {
    if (!this.range) return;
    const [start, end] = this.range;
    this.#choose(start + share * (end - start), end - start);
  }

  /** Multiply the range's length, keeping in place the time at this share of it. */
  zoom(factor, share = 0.5) {
    if (!this.range) return;
    const [start, end] = this.range;
    const length = Math.min(LONGEST, Math.max(SHORTEST, factor * (end - start)));
    this.#choose(start + share * (end - start - length), length);
  }

  /** Put a time in the middle. The history's buckets are too wide for a view of minutes. */
  goTo(time) {
    if (!this.range) return;
    const old = Date.now() / 1000 - time > 3600;
    const length = Math.min(DAY, Math.max(old ? DAY / 4 : 0, this.range[1] - this.range[0]));
    this.#choose(time - length / 2, length);
  }

  home() {
    clearTimeout(this.#timer);
    this.#mark(false);
    this.loading = true;
    this.settled();
  }
}
