"""Made-up kernels, and the monitor's rules applied one sample at a time with nothing forgotten."""

import math
from itertools import pairwise

import numpy as np

from faultwave import Kernels, Monitor, Result
from faultwave.kernels.signals import Channel, Estimate


def make_kernels(taps, **changes):
    _, channels, estimates = np.shape(taps)
    fields = {
        "name": "synthetic",
        "step": 1.0,
        "channels": tuple(Channel(name=f"c{index}") for index in range(channels)),
        "estimates": tuple(Estimate(name=f"f{index}") for index in range(estimates)),
        "taps": taps,
        "offsets": np.zeros(channels),
        "bias": np.zeros(estimates),
        "thresholds": np.ones(estimates),
        "dwell": 3 * (len(taps) - 1) * changes.get("step", 1.0),
    }
    return Kernels(**fields | changes)


def echo_kernels(length, count, **changes):
    """Kernels whose estimates are the samples themselves, so that a test can dictate them."""
    taps = np.zeros((length, count, count))
    taps[0] = np.eye(count)
    return make_kernels(taps, **changes)


def push_in_pieces(kernels, samples, cuts=(), start=0):
    monitor = Monitor(kernels, start=start)
    parts = [monitor.push(samples[a:b]) for a, b in pairwise([0, *sorted(cuts), len(samples)])]
    *arrays, exceeds = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("estimates", "quality", "exceeds")
    )
    return Result(start, *arrays, [event for part in parts for event in part.events], kernels, exceeds)


def recovered(kernels, state, samples):
    """A new monitor that has gone on from a saved state to the end of these samples."""
    monitor = state.rewind(kernels)
    for stop in state.stops:
        monitor.push(samples[monitor.next_seq : stop])
        state.restore(monitor)
    monitor.push(samples[monitor.next_seq :])
    return monitor


def plain_convolution(kernels, samples):
    length, _, count = kernels.taps.shape
    out = np.full((len(samples), count), np.nan)
    for index in range(count):
        pairs = zip((samples - kernels.offsets).T, kernels.taps[:, :, index].T, strict=True)
        out[length - 1 :, index] = sum(np.convolve(x, taps, "valid") for x, taps in pairs)
    return out - kernels.bias


def naive_screen(kernels, samples):
    """The mended samples, their quality, and the (kind, seq) of each event."""
    length, mended = len(kernels.taps), np.zeros_like(samples)
    last, runs = [None] * samples.shape[1], [0] * samples.shape[1]
    replaced, lost, quality, events, told = set(), {-1}, [], [], None
    for n, sample in enumerate(samples.tolist()):
        for c, (channel, value) in enumerate(zip(kernels.channels, sample, strict=True)):
            low, high = channel.range or (-math.inf, math.inf)
            bad = not (math.isfinite(value) and low <= value <= high)
            if not bad and channel.jump is not None and last[c] is not None and runs[c] < kernels.bridge:
                bad = abs(value - last[c]) > channel.jump
            last[c], runs[c] = (last[c], runs[c] + 1) if bad else (value, 0)
            mended[n, c] = last[c] or 0.0
        if any(runs):
            replaced.add(n)
        if max(runs) > kernels.bridge or None in last:
            lost.add(n)
        window = set(range(n - length + 1, n + 1))
        quality.append("blind" if window & lost else "bridged" if window & replaced else "good")
        news = "blind" if max(runs) > kernels.bridge else "ready" if quality[-1] != "blind" else told
        if news != told:
            events.append((told := news, n))
    return mended, quality, events


def naive_verdicts(kernels, estimates):
    """The (kind, seq, names) of each event, for kernels whose step is 1. Blind rows are NaN."""
    names, window, events = kernels.estimate_names, kernels.window, []
    holds = [max(window, estimate.period / 2) for estimate in kernels.estimates]
    span = math.ceil(max(holds)) + 1
    crosstalk = np.zeros((len(names),) * 2) if kernels.crosstalk is None else kernels.crosstalk
    verdicts, under = dict.fromkeys(names, "normal"), dict.fromkeys(names, 0)
    seen, evidence, fruitless = [], {name: [] for name in names}, False
    detected = -math.inf
    for n, sizes in enumerate(np.abs(estimates)):
        if np.isnan(sizes).any():
            continue
        seen.append(sizes)
        leaks = crosstalk @ np.max(seen[max(0, (len(seen) - 1) // span - 1) * span :], axis=0)
        rows = zip(kernels.estimates, sizes, kernels.thresholds, leaks, strict=True)
        over = {e.name: size > limit + leak for e, size, limit, leak in rows if e.alarm and size > limit > 0}
        new = [name for name in over if verdicts[name] == "normal"]
        lags = {name: [n - m for m in [*evidence[name], n]] for name in names}
        settled = window + kernels.rise
        proven = [
            x for x in over if over[x] and any(settled <= lag <= kernels.dwell - settled for lag in lags[x])
        ]
        new = [
            x
            for x in over
            if x in new or (verdicts[x] == "suspect" and under[x] > window and x not in proven)
        ]
        if new and ("suspect" not in verdicts.values() or len(seen) - detected > math.ceil(settled)):
            events.append(("detected", n, new))
            fruitless, detected = True, len(seen)
        verdicts |= dict.fromkeys(new, "suspect")
        for name in (name for name, evident in over.items() if evident):
            evidence[name].append(n)
            settled = window + kernels.rise
            lagged = any(settled <= n - m <= kernels.dwell - settled for m in evidence[name])
            if lagged and verdicts[name] == "suspect":
                verdicts[name], fruitless = "isolated", False
                events.append(("isolated", n, name))
        for name, hold in zip(names, holds, strict=True):
            under[name] = 0 if name in over else under[name] + 1
            if under[name] - 1 >= hold:
                if verdicts[name] == "isolated":
                    events.append(("cleared", n, name))
                verdicts[name], evidence[name] = "normal", []
        if fruitless and "suspect" not in verdicts.values():
            events.append(("cleared", n, None))
            fruitless = False
    return events


def fault_events(events):
    return [
        (event["kind"], event["seq"], event.get("suspects", event.get("name")))
        for event in events
        if event["kind"] not in ("blind", "ready", "escalated")
    ]
