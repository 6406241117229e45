// A simulated leak, laid over the recording, and what the monitor makes of it.
import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { badge, duration, h, number, quantity, unitText } from "../../dom.js";
import { grid, numberField, step } from "./form.js";
import { Work } from "./work.js";

export function trialStep(found, source) {
  const size = numberField("share", "Size (% of the usual flow)", { value: 1 });
  const place = numberField("position", "Place (km from the inlet)", { value: number(found.length / 2500, 3) });
  const onset = numberField("onset", "Opens at (min into the recording)", { value: number(found.seconds / 120, 2) });
  const work = new Work();
  const outcome = h("p", { role: "status" });
  const plot = h("div");
  const button = h("button", { class: "primary" }, "Simulate the leak");
  const form = h("form", { onsubmit }, grid(size, place, onset), h("div", { class: "row fields" }, button, work.progress), work.problem);

  function onsubmit(event) {
    event.preventDefault();
    outcome.replaceChildren();
    plot.replaceChildren();
    work.attempt(form, async () => {
      if (size.number() > 100) size.refuse("Give at most 100.");
      const leak = { share: size.number() / 100, position: 1000 * place.number({ positive: false }), onset: 60 * onset.number() };
      const trial = await work.run("trial", source, { model: found.model, ...leak });
      outcome.append(...verdict(trial, leak.onset, found.unit));
      draw(plot, trial, found.unit);
    });
  }

  const purpose = "The waves of a simulated leak are added to your recording, and the monitor watches the sum. No real alarm is raised.";
  return step("4. Try a leak", h("p", null, purpose), form, outcome, plot);
}

function verdict({ events, t }, onset, unit) {
  const first = (kind) => events.find((event) => event.kind === kind && event.t >= onset);
  const [suspected, confirmed] = [first("detected"), first("isolated")];
  if (events[0]?.t < onset) {
    return [badge("warn", "Alarm before the leak"), " The recording itself raises an alarm here. Check that it is healthy, or try another time."];
  }
  if (!suspected) return [badge("warn", "Not found"), ` Nothing alarmed within ${duration(t.at(-1) - onset)}. Try a larger leak, or an earlier time.`];
  const when = `Suspected after ${duration(suspected.t - onset)}`;
  if (!confirmed) return [badge("warn", "Suspected"), ` ${when}, but not confirmed within ${duration(t.at(-1) - onset)}.`];
  const km = (metres) => number(metres / 1000, 3);
  const { position } = confirmed.ratios;
  const where = position ? ` near km ${km(position.value)} (${km(position.low)} to ${km(position.high)})` : "";
  const size = quantity(confirmed.estimate, unit, 2);
  return [badge("alarm", "Simulated leak confirmed"), ` ${when} and confirmed after ${duration(confirmed.t - onset)}: ${size}${where}.`];
}

function draw(element, { t, estimate, threshold, leak, events }, unit) {
  const colour = (name) => getComputedStyle(element).getPropertyValue(name);
  const value = (_, x) => quantity(x, unit, 3);
  const confirmed = events.find(({ kind }) => kind === "isolated");
  // In a transient the threshold may leave the plot, so that the leak stays readable.
  const known = threshold.filter(Boolean).sort((a, b) => a - b);
  const top = 1.6 * Math.max(...leak, known[known.length >> 1] ?? 0);
  const options = {
    width: element.clientWidth,
    height: 280,
    scales: { x: { time: false }, y: { range: [-top / 4, top] } },
    axes: [{ label: "Minutes into the recording" }, { label: unitText(unit), values: (_, ticks) => ticks.map((x) => number(x)) }],
    series: [
      { label: "Minute", value: (_, x) => number(x) },
      { label: "Estimated leak", stroke: colour("--ink"), width: 2, value },
      { label: "Threshold", stroke: colour("--warn"), width: 1.5, dash: [6, 4], value },
      { label: "Simulated leak", stroke: colour("--muted"), fill: "#8882", value },
    ],
    hooks: { draw: confirmed ? [(chart) => mark(chart, confirmed.t / 60, colour("--alarm"))] : [] },
  };
  const chart = new uPlot(options, [t.map((x) => x / 60), estimate, threshold, leak], element);
  Object.assign(chart.ctx.canvas, { role: "img", ariaLabel: "The estimated leak against its threshold, and the simulated leak" });
  const observer = new ResizeObserver(() => {
    if (!element.contains(chart.root)) {
      observer.disconnect();
      chart.destroy();
    } else if (element.clientWidth) chart.setSize({ width: element.clientWidth, height: options.height });
  });
  observer.observe(element);
}

function mark(chart, minute, colour) {
  const { ctx, bbox } = chart;
  const [x, pixel] = [chart.valToPos(minute, "x", true), devicePixelRatio];
  ctx.save();
  Object.assign(ctx, { fillStyle: colour, textAlign: "right", textBaseline: "top", font: `${13 * pixel}px system-ui` });
  ctx.fillRect(x - pixel, bbox.top, 2 * pixel, bbox.height);
  ctx.fillText("Confirmed", x - 5 * pixel, bbox.top);
  ctx.restore();
}
