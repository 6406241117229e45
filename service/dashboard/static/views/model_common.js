// What the parts of the Models view share.
import { get } from "../api.js";
import { h } from "../dom.js";

export const modelPath = (name) => `/v1/models/${encodeURIComponent(name)}`;
export const modelPage = (name) => `#/models/${encodeURIComponent(name)}`;
export const serviceUrl = () => new URL(".", document.baseURI).href.replace(/\/$/, "");
export const problemLine = () => h("p", { class: "error", role: "alert" });
export const field = (text, control) => h("label", null, h("span", null, text), control);

export function table(headers, rows) {
  const head = h("tr", null, headers.map((text) => h("th", { scope: "col" }, text)));
  const body = rows.map((cells) => h("tr", null, cells.map((cell) => h("td", null, cell))));
  return h("table", null, h("thead", null, head), h("tbody", null, body));
}

export function nameInput() {
  const title = "Up to 100 letters, digits, _, - and ., beginning with a letter or digit";
  const pattern = String.raw`[\p{L}\p{N}_][\p{L}\p{N}_.\-]{0,99}`;
  return h("input", { required: true, pattern, title, autocapitalize: "none", autocomplete: "off" });
}

/** Run `work`, and say in `problem` why it failed. */
export async function attempt(problem, work) {
  problem.replaceChildren();
  try {
    await work();
  } catch (error) {
    problem.textContent = error.message;
  }
}

/** A PUT replaces without asking, so look first. `kind` is "models" or "streams". */
export async function exists(kind, name) {
  return (await get(`/v1/${kind}`))[kind].some((each) => each.name === name);
}
