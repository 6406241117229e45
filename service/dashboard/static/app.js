// The shell: routes to the views, counts and sounds the alarms, and watches the connection.

import { get, poll } from "./api.js";
import { keepSignedIn, watchConnection } from "./connection.js";
import { alarmLevel, alarmTitle, badge, fill, h, loading } from "./dom.js";
import { createHorn } from "./horn.js";
import * as alarms from "./views/alarms.js";
import * as overview from "./views/overview.js";

const stream = () => import("./views/stream.js");
const models = () => import("./views/models.js");
const ROUTES = [
  { pattern: /^$/, tab: "#/", title: "Overview", load: () => overview },
  { pattern: /^alarms$/, tab: "#/alarms", title: "Alarms", load: () => alarms },
  { pattern: /^alarms\/(?<alarm>\d+)$/, tab: "#/alarms", title: "Alarm", load: stream },
  { pattern: /^streams\/(?<name>[^/]+)$/, tab: "#/", title: "Stream", load: stream },
  { pattern: /^models(?:\/(?<name>[^/]+))?$/, tab: "#/models", title: "Models", load: models },
  { pattern: /^new-pipeline$/, tab: "#/models", title: "Set up a pipeline", load: () => import("./views/pipeline.js") },
];
const NOWHERE = {
  title: "No such page",
  load: () => ({
    mount: (element) => element.append(h("h1", null, "No such page"), h("a", { href: "#/" }, "Go to the overview")),
  }),
};

const title = { lost: false, count: 0, news: "", view: "" };
const sound = createHorn(document.getElementById("horn"));
let leaving = new AbortController();
let signedOut = new AbortController();

function retitle(change) {
  const { lost, count, news, view } = Object.assign(title, change);
  const prefix = lost ? "NOT LIVE · " : count ? `(${count}) ${news && `${news} · `}` : "";
  document.title = `${prefix}${view && `${view} · `}Faultwave`;
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

async function showView() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const path = decoded(location.hash).replace(/^#?\/?|\/$/g, "");
  const route = ROUTES.find(({ pattern }) => pattern.test(path)) ?? NOWHERE;
  const parameters = { ...route.pattern?.exec(path).groups };
  for (const link of document.querySelectorAll("#bar nav a")) {
    link.ariaCurrent = link.getAttribute("href") === route.tab ? "page" : null;
  }
  retitle({ view: parameters.name ?? route.title });
  // A new element each time, so that a late answer to the last view cannot draw on this one.
  const element = h("div", { tabindex: -1 }, loading());
  document.getElementById("view").replaceChildren(element);
  element.focus({ preventScroll: true });
  scrollTo(0, 0);
  try {
    const view = await Promise.resolve(route.load()).finally(() => element.replaceChildren());
    if (!signal.aborted) await view.mount(element, parameters, signal);
  } catch (error) {
    element.append(h("p", { class: "error", role: "alert" }, `This view could not be shown. ${error.message}`));
    recoverView(error, signal);
  }
}

function recoverView(error, signal) {
  // A browser remembers a failed import until the page is loaded again.
  const retry = error.status === undefined ? () => location.reload() : showView;
  addEventListener("reconnected", retry, { signal, once: true });
  if (error.status === undefined && !title.lost) console.error(error);
}

async function watchAlarms() {
  const { alarms, total } = await get("/v1/alarms?order=urgency&limit=500");
  const waiting = alarms.filter((alarm) => !alarm.acknowledged);
  const level = alarms.some((alarm) => alarmLevel(alarm) === "alarm") ? "alarm" : "warn";
  const share = waiting.length === total ? " new" : ` (${waiting.length} new)`;
  const count = badge(level, `${total}${waiting.length ? share : ""}`);
  count.title = `${total} needing attention, ${waiting.length} of them not acknowledged`;
  fill(document.getElementById("alarm-count"), total > 0 && count);
  const news = waiting.length ? `NEW on ${waiting[0].stream}: ${alarmTitle(waiting[0])}` : "";
  fill(document.getElementById("announcement"), news || null);
  retitle({ count: total, news });
  sound(waiting);
}

/** Runs once we know what we may do, and again whenever that changes. */
async function start() {
  signedOut.abort();
  const { signal } = (signedOut = new AbortController());
  addEventListener("hashchange", showView, { signal });
  showView();
  poll(1, watchAlarms, signal);
  const element = h("div");
  document.getElementById("demo").replaceChildren(element);
  const demo = await import("./views/demo.js").catch((error) => recoverView(error, signal));
  demo?.mount(element, signal);
}

watchConnection((lost) => retitle({ lost }));
keepSignedIn(start);
