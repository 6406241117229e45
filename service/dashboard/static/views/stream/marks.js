// What is painted on a chart beside its line. All lengths are in the canvas's pixels.

import { eventLabel, eventLevel } from "./words.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function within(plot, paint) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height);
  ctx.clip();
  ctx.lineWidth = devicePixelRatio;
  paint(ctx, bbox, devicePixelRatio);
  ctx.restore();
}

function line(ctx, dashes, x0, y0, x1, y1) {
  ctx.setLineDash(dashes.map((length) => length * devicePixelRatio));
  ctx.beginPath();
  ctx.moveTo(x0, y0);
  ctx.lineTo(x1, y1);
  ctx.stroke();
}

// Each bucket that has values, as its left and right edge and its lowest and highest value.
function* buckets(plot) {
  const [times, values] = plot.data;
  for (let index = 0; index < times.length; index += 2) {
    if (values[index] === null) continue;
    const [left, middle] = [index, index + 1].map((each) => plot.valToPos(times[each], "x", true));
    const pair = [values[index], values[index + 1]];
    yield [left, 2 * middle - left, Math.min(...pair), Math.max(...pair)];
  }
}

export function paintBand(plot, error) {
  within(plot, (ctx) => {
    ctx.beginPath();
    for (const [left, right, low, high] of buckets(plot)) {
      const [top, bottom] = [high + error, low - error].map((value) => plot.valToPos(value, "y", true));
      ctx.rect(left, top, right - left, bottom - top);
    }
    ctx.fillStyle = colour("muted");
    ctx.globalAlpha = 0.18;
    ctx.fill();
  });
}

// A path through a value at each of the plot's times, broken where there is none.
function trace(ctx, plot, values) {
  ctx.beginPath();
  values.forEach((value, index) => {
    if (value === null) return;
    const place = [plot.valToPos(plot.data[0][index], "x", true), plot.valToPos(value, "y", true)];
    ctx[values[index - 1] === null ? "moveTo" : "lineTo"](...place);
  });
}

// `limits` has the threshold at each point, if it moves.
export function paintThreshold(plot, threshold, limits) {
  within(plot, (ctx, box, ratio) => {
    ctx.strokeStyle = colour("muted");
    if (limits) {
      ctx.beginPath();
      ctx.rect(box.left, box.top, box.width, box.height);
      ctx.clip();
      ctx.setLineDash([6 * ratio, 4 * ratio]);
      for (const sign of [1, -1]) {
        trace(ctx, plot, limits.map((limit) => limit && sign * limit));
        ctx.stroke();
      }
      return;
    }
    for (const value of [threshold, -threshold]) {
      const y = Math.round(plot.valToPos(value, "y", true)) + 0.5;
      line(ctx, [6, 4], box.left, y, box.left + box.width, y);
    }
  });
}

// The index of the largest value in each stretch beyond the threshold.
function* peaks(values, exceeds) {
  let peak = null;
  for (const [index, value] of [...values, null].entries()) {
    if (exceeds[index]) {
      if (peak === null || Math.abs(value) > Math.abs(values[peak])) peak = index;
    } else if (peak !== null) {
      yield peak;
      peak = null;
    }
  }
}

// Beyond the threshold the line is thick and coloured. A dot shows a crossing that is too slight for that.
export function paintCrossings(plot, limits, exceeds) {
  const [times, values] = plot.data;
  const place = (index) => [plot.valToPos(times[index], "x", true), plot.valToPos(values[index], "y", true)];
  within(plot, (ctx, box, ratio) => {
    ctx.strokeStyle = ctx.fillStyle = colour("warn");
    for (const index of peaks(values, exceeds)) {
      ctx.beginPath();
      ctx.arc(...place(index), 3 * ratio, 0, 2 * Math.PI);
      ctx.fill();
    }
    // Only what lies beyond the threshold, from the point before each that exceeds to the one after.
    ctx.beginPath();
    for (const index of exceeds.keys()) {
      if (!exceeds[index]) continue;
      const [left, right] = [index - 1, index + 1].map((each) => plot.valToPos(times[each] ?? times[index], "x", true));
      const edge = plot.valToPos(Math.sign(values[index]) * limits[index], "y", true);
      const top = values[index] > 0 ? edge - 2 * box.height : edge;
      ctx.rect(left - 2 * ratio, top, right - left + 4 * ratio, 2 * box.height);
    }
    ctx.clip();
    trace(ctx, plot, values);
    ctx.setLineDash([]);
    ctx.lineWidth = 2.5 * ratio;
    ctx.lineJoin = "round";
    ctx.stroke();
  });
}

// Only an estimate that an event is about gets it in colour, so that no other part looks blamed.
export function paintEvents(plot, events, { name, alarm }, labelled) {
  within(plot, (ctx, box, ratio) => {
    ctx.font = `${11 * ratio}px system-ui, sans-serif`;
    ctx.textAlign = "left";
    ctx.textBaseline = "top";
    const taken = [];
    const rank = (event) => ["alarm", "warn", "ok"].indexOf(eventLevel(event));
    for (const event of [...events].sort((a, b) => rank(a) - rank(b))) {
      if (event.at < plot.scales.x.min || event.at > plot.scales.x.max) continue;
      const x = Math.min(Math.round(plot.valToPos(event.at, "x", true)), box.left + box.width - 1) + 0.5;
      const level = eventLevel(event);
      const coloured = alarm && level !== "ok" && (event.name ?? name) === name;
      ctx.strokeStyle = ctx.fillStyle = colour(coloured ? level : "muted");
      line(ctx, level === "alarm" ? [] : [2, 3], x, box.top, x, box.top + box.height);
      const text = eventLabel(event);
      const width = ctx.measureText(text).width;
      const left = Math.max(box.left, Math.min(x - width / 2, box.left + box.width - width));
      const right = left + width + 4 * ratio;
      if (labelled && taken.every(([begin, end]) => right < begin || left > end)) {
        ctx.fillText(text, left, 2 * ratio);
        taken.push([left, right]);
      }
    }
  });
}
