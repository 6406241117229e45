// The list of models, and one model's page.
import { can, download, get, poll, request } from "../api.js";
import { badge, duration, fill, h, loading, number, quantity } from "../dom.js";
import { attempt, modelPage, modelPath, problemLine, table } from "./model_common.js";
import { editor, forgetDraft } from "./model_editor.js";
import { streamsCard } from "./model_streams.js";

export function mount(element, { name }, signal) {
  const page = h("div", { class: "models" });
  element.append(page);
  if (name) showModel(page, name, signal);
  else showList(page, signal);
}

function stateBadge(model) {
  if (model.state === "designing") return badge("wait", `Designing: ${model.progress ?? "starting"}`);
  if (model.state === "failed") return badge("warn", "The design failed");
  if (model.error) return badge("warn", "The last design failed; the earlier one is in use");
  return model.design?.warnings?.length ? badge("ok", "Ready, with warnings") : badge("ok", "Ready");
}

function showList(page, signal) {
  const list = h("div", { class: "card" }, loading());
  const setUp = can("admin") && h("a", { class: "button", href: "#/new-pipeline" }, "Set up a pipeline from a recording");
  page.append(h("div", { class: "row tools" }, h("h1", null, "Models"), setUp), list);
  if (can("admin")) page.append(editor(null, (model) => signal.aborted || location.assign(modelPage(model.name))));
  const row = (model) => [
    h("a", { href: modelPage(model.name) }, model.name),
    stateBadge(model),
    String(model.streams.length),
  ];
  async function refresh() {
    const { models } = await get("/v1/models");
    const none = `No models yet. ${can("admin") ? "Set up a pipeline, or start from an example below." : "Adding one needs an admin token."}`;
    // Progress changes often, and redrawing would take the focus from a link.
    const focused = list.contains(document.activeElement) && document.activeElement.hash;
    fill(list, models.length ? table(["Model", "State", "Streams"], models.map(row)) : none);
    if (focused) [...list.querySelectorAll("a")].find((link) => link.hash === focused)?.focus({ preventScroll: true });
  }
  poll(1, refresh, signal);
}

function showModel(page, name, signal) {
  const state = h("p", { role: "status" }, "Loading…");
  const results = h("div");
  const problem = problemLine();
  const button = (text, work) => h("button", { hidden: true, onclick: () => attempt(problem, work) }, text);
  const report = button("Open report", () => openReport(name));
  const kernels = button("Download kernels", () => download(`${modelPath(name)}/kernels`, `${name}.npz`));
  const remove = button("Delete model", () => deleteModel(name));
  const streams = streamsCard(name);
  const actions = h("div", { class: "row" }, report, kernels, remove);
  page.append(h("h1", null, `Model ${name}`), h("section", { class: "card" }, state, results, actions, problem));
  page.append(streams.element);
  let source;

  function show(model) {
    fill(state, stateBadge(model));
    fill(results, model.error && h("p", { class: "error" }, model.error), model.thresholds && design(model));
    report.hidden = kernels.hidden = !model.thresholds;
    remove.hidden = !can("admin");
    streams.show(model);
    source ??= page.appendChild(editor(name, show));
  }

  async function refresh() {
    try {
      show(await get(modelPath(name)));
    } catch (error) {
      if (error.status !== 404) throw error;
      fill(state, "There is no such model. ", h("a", { href: "#/models" }, "See all models"));
      fill(results);
      report.hidden = kernels.hidden = remove.hidden = streams.element.hidden = true;
    }
  }
  poll(1, refresh, signal);
}

function design(model) {
  const rows = Object.entries(model.thresholds).map(([name, threshold]) => {
    const { unit, description } = model.estimate_details?.[name] ?? {};
    const size = `${model.thresholds_move ? "At least " : ""}${quantity(threshold, unit)}`;
    return [name, threshold ? size : "None: raises no alarm", description];
  });
  const warnings = Array.isArray(model.design?.warnings) ? model.design.warnings : [];
  // A kernel file may hold anything under `design`.
  const windows = Array.isArray(model.design?.windows) ? model.design.windows.filter((each) => each?.window) : [];
  const unit = model.estimate_details[model.estimates[0]].unit;
  const windowRows = windows.map((each) => [`${number(each.window)} s`, quantity(each.threshold, unit)]);
  const lengths = windows.length > 1 ? `${windows.length} windows of up to` : "Window";
  return [
    h("p", { class: "muted" }, `${lengths} ${duration(model.window)}; one sample every ${number(model.step)} s.`),
    table(["Estimate", "Threshold", "Description"], rows),
    model.thresholds_move && h("p", { class: "muted" }, "Thresholds rise in a transient, by as much as the model may then be wrong."),
    windows.length > 0 && table(["Window", "Threshold in steady flow"], windowRows),
    warnings.map((warning) => h("p", null, badge("warn", "Warning"), " ", warning)),
  ];
}

async function openReport(name) {
  const tab = window.open(); // at once: browsers allow it only straight after a click
  if (!tab) return download(`${modelPath(name)}/report`, `${name}-report.html`);
  tab.document.body.textContent = "Preparing the report…";
  try {
    const response = await request("GET", `${modelPath(name)}/report`);
    tab.location = URL.createObjectURL(await response.blob());
  } catch (error) {
    tab.close();
    throw error;
  }
}

async function deleteModel(name) {
  if (!confirm(`Delete the model ${name} and its kernels? This cannot be undone.`)) return;
  await request("DELETE", modelPath(name));
  forgetDraft(name);
  location.assign("#/models");
}
