"""Finding bad values, bridging them, and knowing when the stream is blind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from faultwave.arrays import Bools, Floats, Integers
from faultwave.estimators.protocol import Timing
from faultwave.events import Event, event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.screening.frozen import RECENT, FrozenWatch, harmless_repeats, marks_of
from faultwave.monitoring.screening.signs import NO_VALUE
from faultwave.monitoring.screening.zeros import ZeroWatch

_LARGEST = float(np.finfo(np.float64).max)
# Up to this many values, one dot product is the quickest test that all are finite and of moderate size.
_FEW = 4096
_NO_VALUES = frozenset(NO_VALUE)


@dataclass
class ScreenState:
    """All that a screen remembers."""

    last_good: list[float]  # for each channel; NaN until there is one
    replaced: list[int]  # for each channel, how many of its latest values in a row; empty if none
    good_at: int  # the first seq whose window has no replaced value
    ready_at: int  # the first seq whose window has no value that could not be bridged
    cause: str | None = "start"  # why there are no estimates; None while there are
    named: list[int] = field(default_factory=list)  # the frozen channels that this blindness has announced


@dataclass
class Screened:
    """Samples whose bad values have been replaced, and what that means for their estimates."""

    samples: Floats  # (n, channels), all finite
    bridged: Bools  # (n,)
    blind: Bools  # (n,)
    events: list[Event]


def running_levels(kernels: Kernels) -> Floats:
    """(channels,): the size of each while the plant runs, or 0 where the kernels do not know it."""
    levels = np.abs(kernels.offsets)
    if kernels.marching:
        for name in ("Q_in", "Q_out"):
            rated = kernels.marching.pipe.rated_flow / kernels.marching.scales[name]
            levels[kernels.channel_names.index(name)] = rated
    return levels


class Screen:
    """Stands before the estimator: it replaces one stream's bad values, and knows when it is blind."""

    def __init__(self, kernels: Kernels, start: int, timing: Timing, ceilings: Floats) -> None:
        """Values beyond ±`ceilings` would overflow the estimator."""
        self._kernels = kernels
        self._length, self._memory = timing.warm_up, timing.memory
        channels = kernels.channels
        ranges = np.array([channel.range or (-np.inf, np.inf) for channel in channels], dtype=np.float64)
        self._lowest, self._highest = np.clip(ranges, -_LARGEST, _LARGEST).T
        self._jumps = np.array([np.inf if channel.jump is None else channel.jump for channel in channels])
        self._rules = np.column_stack([self._lowest, self._highest, self._jumps]).tolist()
        self._ceilings = ceilings
        self._moderate = float(min(ceilings.min(), 1e150))
        self._has_range = any(channel.range is not None for channel in channels)
        self._has_jump = any(channel.jump is not None for channel in channels)
        harmless = harmless_repeats(timing.settling * kernels.step, kernels.step)
        levels, limits = running_levels(kernels), np.array([self._lowest, self._highest])
        self.zeros = ZeroWatch(kernels, start, timing.warm_up, limits) if kernels.marching else None
        if self.zeros:
            self.frozen = FrozenWatch(channels, kernels.step, levels, harmless, may_fall=self.zeros.may_fall)
        else:
            self.frozen = FrozenWatch(channels, kernels.step, levels, harmless, linear=True)
        self.memory = self.zeros.memory if self.zeros else RECENT  # the samples that it looks back on
        self.state = ScreenState([math.nan] * len(channels), [], start, start + self._length - 1)

    def screen(self, samples: Floats, seq: int) -> Screened | None:
        """Take in samples that begin at `seq`. None if all are good as they are, and of one quality."""
        frozen, state = self.frozen.inspect(samples), self.state
        good = frozen is None and not seq < state.good_at < seq + len(samples) and self._are_good(samples)
        if self.zeros and not (good and self.zeros.passes(samples, seq)):
            frozen = self.zeros.inspect(samples, seq, frozen)
        if not good or frozen is not None:
            return self.mend(samples, seq, frozen)
        state.last_good, state.replaced = samples[-1].tolist(), []
        return None

    def _are_good(self, samples: Floats) -> bool:
        """Whether samples of which none is frozen need no attention."""
        size = float(np.vdot(samples, samples)) ** 0.5 if samples.size <= _FEW else np.abs(samples).max()
        state = self.state
        if not size < self._moderate or state.cause:
            return False
        if size >= -NO_VALUE[0] and samples.min() <= NO_VALUE[0] and np.isin(samples, NO_VALUE).any():
            return False
        if self._has_range and np.count_nonzero((samples < self._lowest) | (samples > self._highest)):
            return False
        if self._has_jump:
            before = np.concatenate(([state.last_good], samples[:-1]))
            if np.count_nonzero(np.abs(samples - before) > self._jumps):
                return False
        return True

    def passes_one(self, sample: Floats) -> bool:
        """Take in one flat sample if it needs no attention at all. Otherwise nothing changes."""
        state, values = self.state, sample.tolist()
        size = math.hypot(*values)
        if state.cause or state.replaced or not size < self._moderate:
            return False
        if size >= -NO_VALUE[0] and not _NO_VALUES.isdisjoint(values):
            return False
        if self._has_range or self._has_jump:
            for value, last, (lowest, highest, jump) in zip(
                values, state.last_good, self._rules, strict=True
            ):
                if not lowest <= value <= highest or abs(value - last) > jump:
                    return False
        if not self.frozen.passes_one(sample, values):
            return False
        state.last_good = values
        return True

    @staticmethod
    def pass_together(screens: Sequence["Screen"], samples: Floats) -> list[bool]:
        """`passes_one` for screens of the same channels, whose samples are (streams, n, channels)."""
        if screens[0].zeros:  # it must see every sample
            return [False] * len(screens)
        earlier = np.empty_like(samples)
        earlier[:, 0], earlier[:, 1:] = [screen.frozen.runs.values for screen in screens], samples[:, :-1]
        marks, size = marks_of(samples, earlier), samples[0].size
        if screens[0]._has_jump:
            earlier[:, 0] = [screen.state.last_good for screen in screens]
        passed: list[bool] = screens[0]._all_good(samples, earlier).tolist()
        lasts, data, width = samples[:, -1].tolist(), samples.tobytes(), samples[0].nbytes
        for index, (screen, last) in enumerate(zip(screens, lasts, strict=True)):
            state, own = screen.state, marks[index * size : (index + 1) * size]
            block = data[index * width : (index + 1) * width]
            if passed[index] and not state.cause and screen.frozen.passes(block, own, last):
                state.last_good, state.replaced = last, []
            else:
                passed[index] = False
        return passed

    def _all_good(self, samples: Floats, earlier: Floats) -> Bools:
        """(streams,): which have only good values. `earlier` has the value before each of the samples."""
        good = np.abs(samples) < self._moderate
        if (samples <= NO_VALUE[0]).any():
            good &= ~np.isin(samples, NO_VALUE)
        if self._has_range:
            good &= (samples >= self._lowest) & (samples <= self._highest)
        if self._has_jump:
            with np.errstate(over="ignore", invalid="ignore"):
                good &= np.abs(samples - earlier) <= self._jumps
        return np.asarray(good.all(axis=(1, 2)))

    def mend(self, samples: Floats, seq: int, frozen: Bools | None) -> Screened:
        """Replace the bad values among samples that begin at `seq`, and of which these are `frozen`."""
        state, rows = self.state, np.arange(len(samples))
        # The row of each channel's last good value. It is negative if that came before these samples.
        earlier = -1 - np.array(state.replaced or [0] * samples.shape[1])
        inside = (samples >= self._lowest) & (samples <= self._highest)
        stuck = (
            inside & np.isin(samples, NO_VALUE)
            if frozen is None
            else inside & (frozen | np.isin(samples, NO_VALUE))
        )
        good = self._without_jumps(inside & ~stuck, samples, earlier)
        sources = np.maximum.accumulate(np.where(good, rows[:, None], earlier), axis=0)
        held = np.take_along_axis(samples, np.maximum(sources, 0), axis=0)
        held = np.where(sources < 0, state.last_good, held)
        runs = rows[:, None] - sources
        too_long, unknown = runs > self._kernels.bridge, np.isnan(held)
        if frozen is not None:
            too_long |= frozen & (held == 0)  # a dead meter's earlier zeros are nothing to bridge with

        good_at = _first_clear(np.any(~good, axis=1), self._memory, state.good_at - seq)
        ready_at = _first_clear(np.any(too_long | unknown, axis=1), self._length, state.ready_at - seq)
        # After a gap the estimator begins afresh, so it forgets the replaced values along with the gap.
        good_at = np.where(good_at - self._memory > ready_at - self._length, good_at, ready_at)
        bridged, blind = rows < good_at, rows < ready_at
        state.good_at, state.ready_at = seq + good_at.item(-1), seq + ready_at.item(-1)
        events = self._announce(samples, seq, too_long, blind, stuck)
        state.last_good, state.replaced = held[-1].tolist(), runs[-1].tolist() if runs[-1].any() else []
        held[unknown] = 0.0
        return Screened(held.clip(-self._ceilings, self._ceilings), bridged, blind, events)

    def prolong_gap(self, count: int, seq: int) -> None:
        """Add `count` missing samples before `seq` to a gap that is too long to bridge on every channel."""
        self.state.replaced = [run + count for run in self.state.replaced]
        self.frozen.skip(count)
        if self.zeros:
            self.zeros.skip(count, seq)
        self.state.good_at += count
        self.state.ready_at += count

    def _without_jumps(self, good: Bools, samples: Floats, earlier: Integers) -> Bools:
        for channel in np.flatnonzero(self._jumps < np.inf):
            rows = np.flatnonzero(good[:, channel])
            good[rows, channel] = _accepted(
                np.concatenate(([self.state.last_good[channel]], samples[rows, channel])),
                np.concatenate(([earlier[channel]], rows)),
                self._jumps[channel],
                self._kernels.bridge,
            )[1:]
        return good

    def _announce(
        self, samples: Floats, seq: int, too_long: Bools, blind: Bools, stuck: Bools
    ) -> list[Event]:
        state, step, events = self.state, self._kernels.step, []
        gap = np.any(too_long, axis=1)
        # Only the first row of a gap, and the first row with estimates, can be news.
        begins, seeing = gap.copy(), ~blind
        begins[1:] &= ~gap[:-1]
        seeing[1:] &= blind[:-1]
        # So can a channel that freezes meanwhile, or the stream would go on giving a reason that has passed.
        failed = stuck & too_long
        freezes = (failed & np.diff(failed, axis=0, prepend=False)).any(axis=1)
        for row in np.flatnonzero(begins | seeing | freezes).tolist():
            unnamed = [each for each in np.flatnonzero(failed[row]).tolist() if each not in state.named]
            if seeing[row] and state.cause:
                events.append(event("ready", seq + row, step, cause=state.cause))
                state.cause, state.named = None, []
            elif unnamed or (begins[row] and state.cause in (None, "start")):
                state.named = state.named + unnamed
                lost = np.flatnonzero(too_long[row])
                state.cause = "range" if np.isfinite(samples[row, lost]).all() else "missing"
                state.cause = "frozen" if stuck[row, lost].any() else state.cause
                names = [self._kernels.channels[channel].name for channel in lost]
                back = seq + row + self._length
                events.append(
                    event("blind", seq + row, step, cause=state.cause, channels=names, ready_at=back)
                )
        return events


def _first_clear(marked: Bools, length: int, known: int) -> Integers:
    """At each row, the first row whose last `length` hold no marked one.

    `known` is that before these rows.
    """
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)) + length, known))


def _accepted(values: Floats, rows: Integers, jump: float, bridge: int) -> Bools:
    """Which of one channel's values pass the jump rule, given that the first did."""
    count = len(values)
    # following[i] is the next value to be accepted if value i is; `count` stands for none.
    following = np.minimum(np.arange(1, count + 2), count)
    unsure = np.arange(count - 1)
    with np.errstate(over="ignore"):
        while len(unsure):
            after = following[unsure]
            jumps = np.abs(values[after] - values[unsure]) > jump
            unsure = unsure[jumps & (rows[after] - rows[unsure] <= bridge)]
            following[unsure] += 1
            unsure = unsure[following[unsure] < count]
    # Follow the chain from the first value, doubling the stride each time.
    chain = np.zeros(1, dtype=np.intp)
    while chain[-1] < count:
        chain = np.concatenate((chain, following[chain]))
        following = following[following]
    accepted = np.zeros(count + 1, dtype=np.bool_)
    accepted[chain] = True
    return accepted[:count]
