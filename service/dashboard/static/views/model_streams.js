// A model's streams: create one, and copy a program that feeds it.
import { can, request } from "../api.js";
import { fill, h } from "../dom.js";
import { attempt, exists, field, nameInput, problemLine, serviceUrl } from "./model_common.js";

export function streamsCard(modelName) {
  const name = nameInput();
  const problem = problemLine();
  const choice = h("select", { onchange: () => show(model) });
  const link = h("a", null, "Open the stream");
  const code = h("pre", { tabindex: 0, role: "region", "aria-label": "Producer in Python" });
  const copied = h("span", { class: "muted", role: "status" });
  const copyButton = h("button", { onclick: () => copy(code, copied) }, "Copy producer");
  const tools = h("div", { class: "row fields" }, field("Stream", choice), copyButton, link, copied);
  const producer = h("div", null, tools, code);
  const none = h("p", { class: "muted" }, "A stream is one plant that this model monitors. There is none yet.");
  const controls = [field("New stream's name", name), h("button", null, "Create stream")];
  const form = can("admin") && h("form", { class: "row fields", onsubmit: create }, controls);
  const element = h("section", { class: "card", hidden: true }, h("h2", null, "Streams"), none, form, problem, producer);
  let model;
  let created;

  function create(event) {
    event.preventDefault();
    attempt(problem, async () => {
      const wanted = name.value;
      if (await exists("streams", wanted)) throw new Error(`The stream ${wanted} exists. Choose another name.`);
      await request("PUT", `/v1/streams/${encodeURIComponent(wanted)}`, { model: modelName });
      created = wanted;
      name.value = "";
    });
  }

  function show(status) {
    model = status;
    element.hidden = !model.channels;
    none.hidden = model.streams.length > 0;
    producer.hidden = !none.hidden;
    if (element.hidden || producer.hidden) return;
    const chosen = [created, choice.value, model.streams[0]].find((each) => model.streams.includes(each));
    if (chosen === created) created = null;
    fill(choice, model.streams.map((each) => h("option", null, each)));
    if (choice.value !== chosen) choice.value = chosen;
    link.href = `#/streams/${encodeURIComponent(chosen)}`;
    fill(code, snippet(model, chosen));
  }

  return { element, show };
}

async function copy(code, note) {
  try {
    await navigator.clipboard.writeText(code.textContent);
    note.textContent = "Copied.";
  } catch {
    // A page on plain HTTP has no clipboard, except on loopback.
    getSelection().selectAllChildren(code);
    note.textContent = document.execCommand("copy") ? "Copied." : "Selected: copy it with your keyboard.";
  }
}

function snippet(model, stream) {
  const quote = JSON.stringify; // a JSON string is a Python string too
  const readings = model.channels.map((channel) => {
    const unit = model.channel_details?.[channel]?.unit?.replace(/[\p{C}\s]+/gu, " ");
    return `        ${quote(channel)}: 0.0,${unit ? `  # ${unit}` : ""}`;
  });
  return `import time

from faultwave import BlockingClient

URL = ${quote(serviceUrl())}
STEP = ${model.step}  # seconds between samples


def read_sensors():
    # Put your readings here. These zeros may themselves look like a fault.
    return {
${readings.join("\n")}
    }


# If the service needs a token, set FAULTWAVE_TOKEN in the environment.
with BlockingClient(URL) as client, client.producer(${quote(stream)}, on_event=print) as producer:
    due = time.monotonic()
    while True:
        producer.send(read_sensors())
        due += STEP
        time.sleep(max(0, due - time.monotonic()))
`;
}
