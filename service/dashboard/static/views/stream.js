// The page of a stream, or that of one of its alarms.

import { mountIncident } from "./stream/incident.js";
import { mountLive } from "./stream/live.js";

export function mount(element, { name, alarm }, signal) {
  element.classList.add("stream-view");
  return alarm === undefined ? mountLive(element, name, signal) : mountIncident(element, alarm, signal);
}
