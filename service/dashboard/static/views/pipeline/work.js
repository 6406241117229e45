// One task of the service on the recording, with its progress and its failure.
import { request } from "../../api.js";
import { fill, h, loading } from "../../dom.js";
import { problemLine } from "../model_common.js";
import { clearErrors, showError } from "./form.js";

const LONGEST = 1300; // seconds: more than the service allows for the upload and the work together
const CANCELLED = Symbol("cancelled");

export class Work {
  words = h("span");
  bar = h("progress", { "aria-label": "Progress of this step" });
  progress = h("span", { class: "row", hidden: true }, this.words, this.bar);
  problem = problemLine();
  running = null;

  /** Run `action`, and show why it failed at the field of `form` that is to blame. */
  async attempt(form, action) {
    clearErrors(form);
    this.problem.replaceChildren();
    try {
      await action();
    } catch (error) {
      if (error !== CANCELLED) showError(this.problem, error);
    }
  }

  /** Give up the task, if one runs, and say whether one did. */
  cancel() {
    const running = this.running;
    running?.abort();
    this.running = null;
    this.progress.hidden = true;
    return running !== null;
  }

  /** The service keeps nothing between tasks, so the files go with each. */
  async run(task, { files, options }, job = {}) {
    this.cancel();
    const { signal } = (this.running = new AbortController());
    this.show({ step: "Sending the recording", share: null });
    try {
      await checkReadable(files);
      const opening = JSON.stringify({ ...job, options, files: files.map(({ name, size }) => ({ name, size })) });
      const response = await request("POST", `/v1/commissioning/${task}`, new Blob([opening, "\n", ...files]), LONGEST);
      for await (const { progress, result, error } of reports(response, signal)) {
        if (error) throw Object.assign(new Error(error.detail), { key: error.key });
        if (result) return result;
        this.show(progress);
      }
      throw new Error("The connection to the service was lost. Try again.");
    } catch (error) {
      throw signal.aborted ? CANCELLED : error;
    } finally {
      if (!signal.aborted) this.cancel();
    }
  }

  show({ step, share }) {
    fill(this.words, loading(`${step}…`));
    this.progress.hidden = false;
    this.bar.hidden = share === null;
    this.bar.value = share ?? 0;
  }
}

/** A browser refuses to send a file that has changed, which would look as if the service were gone. */
async function checkReadable(files) {
  try {
    await Promise.all(files.map((file) => file.slice(0, 1).arrayBuffer()));
  } catch {
    throw Object.assign(new Error("The file has changed or moved. Choose it again."), { key: "files" });
  }
}

/** The answer's lines of JSON. Closing the connection ends the service's worker. */
async function* reports(response, signal) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  if (signal.aborted) return reader.cancel();
  signal.addEventListener("abort", () => reader.cancel().catch(() => {}));
  for (let rest = ""; ; ) {
    const { value } = await reader.read().catch(() => ({}));
    if (value === undefined || signal.aborted) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}
