// The model file's editor. Unsaved text is kept for the tab, so it outlives a reload or another view.
import { can, get, request } from "../api.js";
import { h } from "../dom.js";
import { attempt, exists, field, modelPath, nameInput, problemLine } from "./model_common.js";

const draftKey = (name) => `faultwave-draft/${name ?? ""}`;

export function forgetDraft(name) {
  sessionStorage.removeItem(draftKey(name));
}

/** `name` is null for a new model. `onSaved` gets the model's status. */
export function editor(name, onSaved) {
  return new Editor(name, onSaved).element;
}

class Editor {
  text = h("textarea", { rows: 20, wrap: "off", spellcheck: "false", autocapitalize: "none" });
  newName = nameInput();
  note = h("span", { class: "muted", role: "status" });
  problem = problemLine();
  saveButton = h("button", { class: "primary" }, "Save and design");
  original = ""; // the text that can be had again, from the service or an example
  kernelFile = null;
  saving = false;

  constructor(name, onSaved) {
    Object.assign(this, { name, onSaved });
    this.text.readOnly = !can("admin");
    this.text.addEventListener("input", () => this.edited());
    const onsubmit = (event) => {
      event.preventDefault();
      if (!this.saving) this.attempt(() => this.save());
    };
    const discard = h("button", { type: "button", onclick: () => this.attempt(() => this.discard()) }, "Discard edits");
    this.element = h(
      "form",
      { class: "card", onsubmit },
      h("h2", null, name ? "Source" : "New model"),
      can("admin") && h("div", { class: "row fields" }, !name && this.starters(), this.uploader()),
      field("Model file (YAML or JSON)", this.text),
      this.problem,
      h("div", { class: "row" }, can("admin") && [this.saveButton, discard], this.note),
    );
    const draft = JSON.parse(sessionStorage.getItem(draftKey(name)));
    if (draft) {
      [this.text.value, this.newName.value] = [draft.text, draft.name];
      this.edited();
    }
    if (name) this.attempt(() => this.loadSource());
  }

  attempt(work) {
    return attempt(this.problem, work);
  }

  starters() {
    const examples = h("select", null, h("option", { value: "" }, "Choose…"));
    examples.addEventListener("change", () => this.attempt(() => this.loadExample(examples.value)));
    this.newName.addEventListener("input", () => this.keepDraft());
    this.attempt(async () => {
      examples.append(...(await get("/v1/examples")).examples.map((each) => h("option", null, each)));
    });
    return [field("Start from an example", examples), field("Name", this.newName)];
  }

  uploader() {
    const input = h("input", { type: "file" });
    input.addEventListener("change", async () => {
      if (input.files.length) await this.attempt(() => this.loadFile(input.files[0]));
      input.value = ""; // so that the same file can be chosen again
    });
    return field("Upload a model or kernel file", input);
  }

  get changed() {
    return this.text.value !== this.original;
  }

  edited() {
    this.kernelFile = null;
    this.saveButton.textContent = "Save and design";
    this.note.textContent = this.changed ? "Not saved yet." : "";
    this.keepDraft();
  }

  keepDraft() {
    if (!this.changed) return forgetDraft(this.name);
    try {
      sessionStorage.setItem(draftKey(this.name), JSON.stringify({ text: this.text.value, name: this.newName.value }));
    } catch {
      this.note.textContent = "Not saved yet, and too long to keep if you leave this page.";
    }
  }

  mayReplace() {
    return !this.changed || confirm("Discard the edits that you have not saved?");
  }

  suggestName(name) {
    if (!this.newName.value || this.newName.value === this.suggested) this.newName.value = name;
    this.suggested = name;
  }

  async loadSource() {
    let source = "";
    try {
      source = await (await request("GET", `${modelPath(this.name)}/source`)).text();
    } catch (error) {
      if (error.status !== 404) throw error;
      this.text.placeholder = "This model came as a kernel file, so it has no source.";
    }
    const untouched = !this.changed;
    this.original = source.replace(/\r\n?/g, "\n"); // as a text area holds it
    if (untouched) this.text.value = this.original;
    this.edited();
  }

  async loadExample(example) {
    if (!example) return;
    const source = await (await request("GET", `/v1/examples/${encodeURIComponent(example)}`)).text();
    if (!this.mayReplace()) return;
    this.text.value = this.original = source;
    this.suggestName(example);
    this.edited();
  }

  async loadFile(file) {
    const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
    const archive = first === 0x50 && second === 0x4b;
    if (!archive && !this.mayReplace()) return;
    this.suggestName(file.name.replace(/\.\w+$/, "").replace(/[^\w.-]+/g, "-"));
    if (archive) {
      this.kernelFile = file;
      this.saveButton.textContent = "Save kernel file";
      this.note.textContent = `${file.name} will be saved, and not the text above.`;
    } else {
      this.text.value = decode(new Uint8Array(await file.arrayBuffer()));
      this.edited();
    }
  }

  async discard() {
    if (!this.mayReplace()) return;
    this.text.value = this.original;
    this.edited();
  }

  async save() {
    const name = this.name ?? this.newName.value;
    const body = this.kernelFile ?? this.text.value;
    if (!body) throw new Error("Choose an example, upload a file or write a model first.");
    this.saving = true;
    try {
      if (!this.name && (await exists("models", name)) && !confirm(`Replace the model ${name}?`)) return;
      const model = await (await request("PUT", modelPath(name), body)).json();
      if (typeof body === "string") this.original = body;
      else if (!this.changed) this.text.value = this.original = "";
      this.edited();
      if (!this.changed) this.note.textContent = "Saved.";
      if (this.name) window.scrollTo(0, 0); // to the design's progress
      this.onSaved(model);
    } catch (error) {
      this.showError(error);
    } finally {
      this.saving = false;
    }
  }

  showError({ key, line, message }) {
    line ??= key && lineOf(key, this.text.value);
    const place = [key && h("code", null, key), key && line && ", ", line && `line ${line}`];
    const cause = key && message.startsWith(`${key}: `) ? message.slice(key.length + 2) : message;
    this.problem.append(h("span", null, h("strong", null, "Not saved. ", place, (key || line) && ": "), cause));
    if (line) selectLine(this.text, line);
    this.problem.scrollIntoView({ block: "nearest" });
  }
}

/** Where the service names no line: that of the key, or of as much of its path as is written. */
function lineOf(key, text) {
  const lines = text.split("\n").map((line) => line.replace(/#.*|["']/g, "").match(/[^\s{,]+(?=:)/g) ?? []);
  let found = -1;
  for (const part of key.replace(/\[.*?\]/g, "").split(".")) {
    const next = lines.findIndex((keys, index) => index >= found && keys.includes(part));
    if (next < 0) break;
    found = next;
  }
  return found < 0 ? null : found + 1;
}

function selectLine(area, line) {
  const lines = area.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, 0);
  area.focus();
  area.setSelectionRange(start, start + (lines[line - 1] ?? "").length);
  area.scrollTo(0, (line - 0.5) * parseFloat(getComputedStyle(area).lineHeight) - area.clientHeight / 2);
}

/** Windows programs also save text as UTF-16, or in their old code page. */
function decode(bytes) {
  const marked = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()];
  try {
    return new TextDecoder(marked ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
