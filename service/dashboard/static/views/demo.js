// The demo's fault switches. Any other service has no such routes, and shows nothing.
import { get, poll, request } from "../api.js";
import { duration, fill, h } from "../dom.js";

export function mount(element, signal) {
  // Asking for a route that is not there would log an error, so look in the API's description first.
  const looking = new AbortController();
  const look = async () => {
    const { paths } = await get("/openapi.json");
    looking.abort();
    if ("/v1/demo" in paths) showSwitches(element, signal);
  };
  poll(2, look, AbortSignal.any([signal, looking.signal]));
}

function showSwitches(element, signal) {
  const summary = h("summary", null, "Demo");
  const list = h("div", { class: "switches" });
  const problem = h("p", { class: "error", role: "alert" });
  const switches = new Map();
  let presses = 0;
  element.append(h("details", { class: "card demo", open: true }, summary, list, problem));

  function show(demo) {
    const ready = `Demo: switch faults in simulated plants, at ${demo.speed} times real time`;
    fill(summary, demo.switches.length ? ready : "Demo: the models are being designed…");
    for (const state of demo.switches) {
      const path = `/v1/demo/${state.stream}/${state.name}`;
      if (!switches.has(path)) switches.set(path, addSwitch(list, (position) => press(`${path}/${position}`)));
      switches.get(path)(state);
    }
  }

  async function press(path) {
    presses += 1;
    problem.textContent = "";
    try {
      show(await (await request("POST", path)).json());
    } catch (error) {
      problem.textContent = error.message;
    }
  }

  async function refresh() {
    const before = presses;
    const demo = await get("/v1/demo");
    if (presses === before) show(demo); // otherwise it may be older than the press's answer
  }
  poll(0.5, refresh, signal);
}

/** Returns the function that keeps the button up to date. */
function addSwitch(list, press) {
  let position;
  const lines = [h("strong"), h("span", { class: "muted" }), h("span")];
  list.append(h("button", { onclick: () => press(position) }, lines));
  return (state) => {
    const [present, other] = state.on ? ["on", "off"] : ["off", "on"];
    position = state.cause === "request" ? present : other;
    fill(lines[0], `${state.on ? "●" : "○"} ${state.stream} ${state.name} is ${present}`);
    fill(lines[1], state.description);
    fill(lines[2], action(state, other));
  };
}

function action({ cause, wait }, other) {
  const left = duration(Math.ceil(wait));
  if (cause !== "request") return `Switch ${other}${cause ? ` (by itself in ${left})` : ""}`;
  if (wait === 0) return `Switching ${other}…`;
  return `Held ${left}, so that no healthy part is blamed; then ${other}. Press to cancel`;
}
