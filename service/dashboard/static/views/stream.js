// The plots of a stream: live, or frozen around one of its alarms.

import { mountFrozen } from "./stream/frozen.js";
import { mountLive } from "./stream/live.js";

export function mount(element, { name, alarm }, signal) {
  element.classList.add("stream-view");
  return alarm === undefined ? mountLive(element, name, signal) : mountFrozen(element, alarm, signal);
}
