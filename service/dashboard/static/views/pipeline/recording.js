// The recording: its file, how to read it, and which of its tags are the four channels.
import { h } from "../../dom.js";
import { Field, grid, numberField, recall, remember } from "./form.js";
import { Work } from "./work.js";

const CHANNELS = { H_in: "Inlet pressure", Q_in: "Inlet flow", H_out: "Outlet pressure", Q_out: "Outlet flow" };
const UNITS = { H: ["bar", "kPa", "MPa", "Pa", "psi", "m"], Q: ["m3/h", "m3/s", "l/s", "l/min", "kg/s", "t/h", "bbl/h", "gpm"] };

/** `onChange` is called when a file is dropped, which is no input event. */
export function recordingFields(onChange) {
  const work = new Work();
  const picker = new Field("files", "Recording", {
    type: "file",
    multiple: true,
    kept: false,
    hint: "Choose it or drop it here: CSV, a workbook, Parquet, LAS, or COMTRADE's .cfg and .dat together.",
  });
  const channels = Object.entries(CHANNELS).map(([name, label]) => new Channel(name, label));
  const matching = h("div", { hidden: true }, channels.map((channel) => channel.element));
  const status = h("p", { role: "status" });
  const options = optionFields();
  const step = numberField("step", "Seconds between samples", { hint: "Empty follows the recording." });
  const start = numberField("start", "Use from (s)", { hint: "After the first sample." });
  const end = numberField("end", "Use until (s)");
  const again = h("button", { type: "button", onclick: survey }, "Read the file again");
  const drop = h("div", { class: "drop", ondragover: (event) => event.preventDefault(), ondrop }, picker.element);
  const element = h(
    "div",
    null,
    h("p", null, "It needs the pressure and the flow at both ends, with no leak. A day with starts, stops and several flows tells most."),
    drop,
    work.progress,
    work.problem,
    status,
    matching,
    h("details", null, h("summary", null, "How to read the file"), grid(start, end, step, options), again),
  );
  picker.control.addEventListener("change", survey);

  function ondrop(event) {
    event.preventDefault();
    if (!event.dataTransfer.files.length) return;
    picker.control.files = event.dataTransfer.files;
    onChange();
    survey();
  }

  function source() {
    const files = [...picker.control.files];
    if (!files.length) picker.refuse("Choose a file.");
    const pair = files.length === 2 && files.some(({ name }) => /\.cfg$/i.test(name));
    if (files.length > 1 && !pair) picker.refuse("Choose one file, or a COMTRADE record's .cfg and .dat.");
    const given = options.filter((field) => field.text);
    return { files, options: Object.fromEntries(given.map(({ key, text }) => [key, key.startsWith("ignore") || text])) };
  }

  function survey() {
    work.cancel();
    matching.hidden = true;
    status.textContent = "";
    work.attempt(element, async () => {
      const found = await work.run("survey", source());
      for (const channel of channels) channel.offer(found.tags, found.channels[channel.name]);
      status.textContent = `${found.tags.length} columns or tags have numbers. Check these four, and their units.`;
      matching.hidden = false;
      onChange();
    });
  }

  function read() {
    source();
    if (work.running) picker.refuse("Wait until it has been read.");
    if (matching.hidden) picker.refuse("It has not been read. Choose another, or see “How to read the file”.");
    return {
      channels: Object.fromEntries(channels.map((channel) => [channel.name, channel.read()])),
      step: step.number({ optional: true }),
      start: start.number({ optional: true, positive: false }) ?? 0,
      end: end.number({ optional: true }),
    };
  }

  return { element, source, read };
}

/** One channel's tag and unit, with a glimpse of its values. */
class Channel {
  constructor(name, label) {
    this.name = name;
    this.column = new Field(`channels.${name}.column`, label, { choices: [], kept: false });
    this.unit = new Field(`channels.${name}.unit`, `Unit of ${label.toLowerCase()}`, { list: `units-${name}`, kept: false });
    const units = h("datalist", { id: `units-${name}` }, UNITS[name[0]].map((value) => h("option", { value })));
    this.element = h("div", { class: "channel" }, grid(this.column, this.unit), units);
    this.column.control.addEventListener("input", () => this.unit.set(this.tag?.unit || this.unit.text));
    this.element.addEventListener("input", () => {
      remember(name, { column: this.column.control.value, unit: this.unit.text });
      this.describe();
    });
  }

  get tag() {
    return this.tags.find(({ name }) => name === this.column.control.value);
  }

  /** An earlier choice counts before the service's guess, if this file has that tag too. */
  offer(tags, guess) {
    this.tags = tags;
    const match = [recall(this.name), guess].find((each) => tags.some(({ name }) => name === each?.column));
    this.column.offer([["", "Choose…"], ...tags.map(({ name }) => [name, name])]);
    this.column.set(match?.column ?? "");
    this.unit.set(match?.unit ?? "");
    this.describe();
  }

  describe() {
    const { values, unit } = this.tag ?? {};
    this.column.hint.textContent = values ? `It begins ${values.join("; ")}` : "";
    this.unit.hint.textContent = !values ? "" : unit ? `The file says ${unit}.` : "The file names no unit, so check this.";
  }

  read() {
    if (!this.tag) this.column.refuse("Choose its column or tag.");
    if (!this.unit.text) this.unit.refuse(`Give its unit, such as ${UNITS[this.name[0]][0]}.`);
    return { column: this.tag.name, unit: this.unit.text };
  }
}

/** The options of `faultwave replay`, by the same names. */
function optionFields() {
  const list = (key, label, first, ...others) => new Field(key, label, { choices: [["", first], ...others] });
  return [
    new Field("time_column", "Column of times"),
    list("time_unit", "Unit of the times", "Detect", ...["ns", "us", "ms", "s", "min", "h", "d"].map((unit) => [unit, unit])),
    new Field("timezone", "Time zone", { hint: "Such as Europe/Berlin or UTC." }),
    list("date_order", "Order of dates", "Detect", ["dmy", "Day first"], ["mdy", "Month first"], ["ymd", "Year first"]),
    list("decimal", "Decimal mark", "Detect", ["point", "Point"], ["comma", "Comma"]),
    new Field("sheet", "Workbook's sheet"),
    new Field("encoding", "Encoding", { hint: "Such as cp1251." }),
    list("ignore_times", "Ignore the times", "No", ["yes", "Yes"]),
    list("ignore_units", "Ignore the file's units", "No", ["yes", "Yes"]),
    list("ignore_quality", "Ignore the qualities", "No", ["yes", "Yes"]),
  ];
}
