// From a pipeline's recording to its stream, in five steps on one page.
import { can } from "../api.js";
import { h } from "../dom.js";
import { findings } from "./pipeline/findings.js";
import { grid, numberField, step } from "./pipeline/form.js";
import { pipeFields } from "./pipeline/pipe.js";
import { recordingFields } from "./pipeline/recording.js";
import { streamStep } from "./pipeline/stream.js";
import { trialStep } from "./pipeline/trial.js";
import { Work } from "./pipeline/work.js";

let page; // kept, so that the file and the results outlast a look at another view

export function mount(element) {
  const refusal = h("p", { class: "card" }, "Setting up a pipeline needs an admin token.");
  element.append(h("h1", null, "Set up a pipeline"), can("admin") ? (page ??= build()) : refusal);
}

function build() {
  const pipe = pipeFields();
  const recording = recordingFields(outdate);
  const work = new Work();
  const results = h("div");
  const outdated = h("p", { class: "muted", role: "status" });
  const button = h("button", { class: "primary" }, "Calibrate");
  const factor = numberField("factor", "Safety factor", {
    value: 2,
    hint: "The floor of each threshold is this times the largest error in the recording.",
  });
  const purpose = "Calibration fits the pipe's values to the recording, and measures how small a leak can be found.";
  const form = h(
    "form",
    { novalidate: true, onsubmit: calibrate, oninput: outdate },
    step("1. Describe the pipe", pipe.element),
    step("2. Give it a healthy recording", recording.element),
    step("3. Calibrate", h("p", null, purpose), grid(factor), outdated, h("div", { class: "row" }, button, work.progress), work.problem),
  );

  /** Results must never stand below values that they were not made from. */
  function outdate() {
    if (work.cancel() || results.hasChildNodes()) outdated.textContent = "Something has changed. Calibrate again.";
    results.replaceChildren();
  }

  function calibrate(event) {
    event.preventDefault();
    outdated.textContent = "";
    work.attempt(form, async () => {
      const job = { pipeline: pipe.read(), ...recording.read(), factor: factor.number() };
      const source = recording.source();
      const found = await work.run("calibration", source, job);
      const shown = findings(found);
      results.replaceChildren(shown, trialStep(found, source), streamStep(found, source));
      shown.querySelector("h2").focus();
    });
  }

  return h("div", { class: "models setup" }, form, results);
}
