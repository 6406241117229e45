// The last step: make the model and its stream, and show how to send it data.
import { request, save } from "../../api.js";
import { h, loading } from "../../dom.js";
import { exists, modelPage, modelPath, serviceUrl } from "../model_common.js";
import { Field, grid, step } from "./form.js";
import { Work } from "./work.js";

export function streamStep(found, source) {
  const suggestion = source.files[0].name.replace(/\.\w+$/, "").replace(/[^\w.-]+/g, "-");
  const name = new Field("name", "Name", { value: suggestion, hint: "For both the model and the stream." });
  const work = new Work();
  const busy = h("span");
  const done = h("div");
  const download = h("button", { type: "button", onclick: () => save(new Blob([modelFile()]), `${name.text}.yaml`) }, "Download the model file");
  const buttons = h("div", { class: "row fields" }, h("button", { class: "primary" }, "Make the stream"), download, busy);
  const form = h("form", { onsubmit }, grid(name), buttons, work.problem);
  const sent = new Set(); // so that a second try may replace the model that the first one left

  // A JSON string is a YAML string too.
  const modelFile = () => found.model.replace("\n", () => `\nname: ${JSON.stringify(name.text)}\n`);

  function onsubmit(event) {
    event.preventDefault();
    if (busy.hasChildNodes()) return;
    busy.append(loading("Making the model and the stream…"));
    work.attempt(form, create).then(() => busy.replaceChildren());
  }

  async function create() {
    const [wanted, text] = [name.text, modelFile()];
    if (!/^[\p{L}\p{N}_][\p{L}\p{N}_.-]{0,99}$/u.test(wanted)) {
      name.refuse("Use up to 100 letters, digits, _, - and ., and begin with a letter or digit.");
    }
    if (await exists("streams", wanted)) name.refuse("A stream has this name. Choose another.");
    if (!sent.has(wanted) && (await exists("models", wanted))) name.refuse("A model has this name. Choose another.");
    sent.add(wanted);
    await request("PUT", `${modelPath(wanted)}?wait=true`, text);
    await request("PUT", `/v1/streams/${encodeURIComponent(wanted)}`, { model: wanted });
    done.replaceChildren(...sending(wanted, source.options));
    done.querySelector("h3").focus();
  }

  return step("5. Make the stream", form, done);
}

function sending(name, options) {
  const quoted = (text) => (/^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  const flags = Object.entries(options).map(([key, value]) => ` --${key.replaceAll("_", "-")}${value === true ? "" : ` ${quoted(value)}`}`);
  return [
    h("h3", { tabindex: -1 }, `The stream ${name} is waiting for data`),
    h("p", null, "To send it a file with the same columns, run this. If the service has tokens, set FAULTWAVE_TOKEN first."),
    h("pre", null, `faultwave send ${serviceUrl()} ${name} FILE${flags.join("")}`),
    h(
      "p",
      null,
      "For live data, ",
      h("code", null, "faultwave bridge"),
      " reads OPC UA and MQTT, and ",
      h("a", { href: modelPage(name) }, "the model's page"),
      " has a program in Python to copy.",
    ),
    h("a", { class: "button", href: `#/streams/${encodeURIComponent(name)}` }, "Open the stream"),
  ];
}
