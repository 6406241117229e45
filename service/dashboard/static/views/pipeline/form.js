// The fields of the set-up. What is typed is kept for the tab, and an error is shown at its field.
import { h } from "../../dom.js";

const DRAFT = "faultwave-pipeline";
const draft = JSON.parse(sessionStorage.getItem(DRAFT)) ?? {};
let count = 0;

export const recall = (key) => draft[key];

export function remember(key, value) {
  draft[key] = value;
  sessionStorage.setItem(DRAFT, JSON.stringify(draft));
}

export function step(title, ...content) {
  return h("section", { class: "card" }, h("h2", { tabindex: -1 }, title), content);
}

/** A text box, or a list if there are `choices` of [value, text]. `key` is its name in the service's errors. */
export class Field {
  constructor(key, label, { value = "", hint, choices, kept = true, ...attributes } = {}) {
    const id = `setup-${count++}`;
    Object.assign(this, { key, label, kept });
    const own = { id, name: key, "aria-describedby": `${id}-hint ${id}-error`, ...attributes };
    this.control = choices ? h("select", own) : h("input", { autocomplete: "off", autocapitalize: "none", ...own });
    if (choices) this.offer(choices);
    this.control.value = (kept ? recall(key) : null) ?? value;
    this.control.addEventListener("input", () => this.set(this.control.value));
    this.hint = h("small", { id: `${id}-hint`, class: "muted" }, hint);
    const error = h("small", { id: `${id}-error`, class: "error" });
    this.element = h("div", { class: "field" }, h("label", { for: id }, label), this.control, this.hint, error);
  }

  offer(choices) {
    this.control.replaceChildren(...choices.map(([value, text]) => h("option", { value }, text)));
  }

  set(value) {
    if (this.control.value !== value) this.control.value = value;
    if (this.kept) remember(this.key, this.control.value);
    clearErrors(this.element);
  }

  get text() {
    return this.control.value.trim();
  }

  refuse(message) {
    throw Object.assign(new Error(message), { key: this.key });
  }

  /** Its number, or null if it may be empty and is. A decimal comma is taken, unless it could mark thousands. */
  number({ optional = false, positive = true } = {}) {
    if (!this.text && optional) return null;
    if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(this.text)) this.refuse("Write it with no comma, or with a decimal point.");
    const value = this.text ? Number(this.text.replace(",", ".").replace("−", "-")) : NaN;
    if (!Number.isFinite(value)) this.refuse("Give a number, without its unit.");
    if (positive && value <= 0) this.refuse("Give a number above 0.");
    return value;
  }
}

export const numberField = (key, label, options) => new Field(key, label, { inputmode: "decimal", ...options });
export const grid = (...fields) => h("div", { class: "grid" }, fields.flat().map((field) => field.element));

export function clearErrors(element) {
  for (const control of element.querySelectorAll("[aria-invalid]")) {
    control.ariaInvalid = null;
    control.parentElement.querySelector(".error").textContent = "";
  }
}

const controlOf = (key) => document.querySelector(`.setup [name="${CSS.escape(key)}"]`);
// Keys of the model file that have no field of their own, and the field that they come from.
const ALIASES = [
  [/^design\.(step|windows)$/, "step"],
  [/sections\[\d+\]\.(wave_speed|friction)$/, "$1"],
  [/sections\[\d+\]$/, "$&.length"],
  [/\.offset$/, ".unit"],
];
const FLAG = /(?<![\w'-])--([a-z-]+)/g;
const flagControl = (flag) => controlOf(flag.replaceAll("-", "_"));

/** The service's messages name the terminal's options. Here those are fields. */
export function inPageWords(message) {
  return message.replace(FLAG, (whole, flag) => (flagControl(flag) ? `“${flagControl(flag).labels[0].textContent}”` : whole));
}

/** Say what is wrong in `problem`, and at the field that it concerns, if there is one. */
export function showError(problem, { key, message }) {
  const named = key && controlOf(ALIASES.reduce((name, [pattern, field]) => name.replace(pattern, field), key));
  const control = named || [...message.matchAll(FLAG)].map(([, flag]) => flagControl(flag)).find(Boolean);
  const bare = named && message.startsWith(`${key}: `) ? message.slice(key.length + 2) : message;
  const cause = inPageWords(named ? bare[0].toUpperCase() + bare.slice(1) : bare).replace(/\.?$/, ".");
  problem.textContent = named ? `${named.labels[0].textContent}: ${cause}` : cause;
  if (!control) return;
  control.ariaInvalid = "true";
  control.parentElement.querySelector(".error").textContent = cause;
  control.closest("details")?.setAttribute("open", "");
  control.focus();
}
