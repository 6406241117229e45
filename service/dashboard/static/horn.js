// The sound of an alarm that nobody has acknowledged, and the button that mutes it.

import { fill, h } from "./dom.js";

const MUTED = "faultwave-muted";
// A more urgent alarm has more beeps, a higher pitch in hertz, and fewer seconds between its bursts.
const TONES = {
  high: { beeps: 3, pitch: 880, seconds: 2 },
  medium: { beeps: 2, pitch: 660, seconds: 4 },
  low: { beeps: 1, pitch: 440, seconds: 10 },
};

/** Puts the controls in `element`. Call the result with the unacknowledged alarms, the most urgent first. */
export function createHorn(element) {
  const audio = new AudioContext();
  const mute = h("button", { class: "primary", hidden: true, onclick: silence }, "Mute");
  const blocked = h("button", { class: "blocked", hidden: true }, "Sound is blocked: turn it on");
  const note = h("span", { class: "muted", role: "status", tabindex: -1 });
  element.append(blocked, mute, note);
  let muted = new Set(JSON.parse(sessionStorage.getItem(MUTED)));
  let waiting = [];
  let last = { priority: null, time: 0 };

  // An alarm that escalates is new again.
  const key = (alarm) => `${alarm.id}/${alarm.escalations}`;

  function keepMuted(keys) {
    muted = new Set(keys);
    if (keys.length) sessionStorage.setItem(MUTED, JSON.stringify(keys));
    else sessionStorage.removeItem(MUTED);
  }

  function silence() {
    keepMuted(waiting.map(key));
    sound();
    note.focus();
  }

  function sound() {
    const priority = waiting.find((alarm) => !muted.has(key(alarm)))?.priority;
    blocked.hidden = audio.state === "running";
    mute.hidden = !priority;
    fill(note, !priority && waiting.length > 0 && "Muted until the next alarm");
    if (!priority || audio.state !== "running") return;
    const time = performance.now() / 1000;
    if (priority === last.priority && time < last.time + TONES[priority].seconds) return;
    last = { priority, time };
    play(audio, TONES[priority]);
  }

  // Browsers allow sound only once the user has pressed something in the page. Any press will do.
  for (const type of ["click", "keyup"]) addEventListener(type, () => audio.resume(), { capture: true });
  audio.addEventListener("statechange", sound);
  setInterval(sound, 500); // it goes on sounding while the service does not answer

  return (alarms) => {
    waiting = alarms;
    keepMuted(alarms.map(key).filter((each) => muted.has(each)));
    sound();
  };
}

function play(audio, { beeps, pitch }) {
  const tone = new OscillatorNode(audio, { type: "triangle", frequency: pitch });
  const volume = new GainNode(audio, { gain: 0 });
  const [start, spacing] = [audio.currentTime, 0.25];
  for (let beep = 0; beep < beeps; beep++) {
    volume.gain.setTargetAtTime(0.5, start + beep * spacing, 0.005);
    volume.gain.setTargetAtTime(0, start + (beep + 0.6) * spacing, 0.005);
  }
  tone.connect(volume).connect(audio.destination);
  tone.start(start);
  tone.stop(start + beeps * spacing);
}
