"""Following one leak through the means of several windows: when it began, how large it is, when it has ended.

A short window finds a rupture at once and a long one finds a seep, but a long one also holds what is past.
So a window counts only while the lost flow has been at one level throughout it. A gain of flow is followed
in just the same way, with the opposite sign.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass
class Episode:
    """A time in which flow is being lost or gained. Times are the numbers of intervals, and flows m³/s."""

    sign: int  # +1 for a leak, −1 for a gain
    detected: int
    window: int  # the index of the longest window that counts, whatever it holds from before `level_since`
    proven: float = 0.0  # it was at least this large when last it was measured at a settled level
    proven_by: int = 0  # the index of the window that measured that
    proven_against: float = 0.0  # the threshold that it exceeded then
    settled_at: int = 0  # until then its level is changing
    absent: int = 0  # for how many intervals in a row it has been ruled out
    confirmed: bool = False  # it has outlasted what one wrong reading can do


@dataclass
class Tracker:
    """Chooses the window whose mean is shown, and opens and closes episodes."""

    lengths: Sequence[int]  # of the windows, in intervals
    steady: Sequence[float]  # their thresholds without the allowance
    transit: int  # the intervals that a wave takes through the pipe, and so a change takes to show in full
    settling: int  # the intervals for which one wrong reading shows in the shortest window
    level_since: int = 0  # the first interval of the lost flow's present level
    episode: Episode | None = None

    def step(
        self, now: int, filled: int, means: Sequence[float], allowances: Sequence[float]
    ) -> tuple[float, float]:
        """Take in one interval, of which `filled` have come without a gap.

        Gives the size and its threshold.
        """
        thresholds = [steady + allowance for steady, allowance in zip(self.steady, allowances, strict=True)]
        episode = self.episode
        if episode and (episode.absent > self.settling or episode.sign * means[0] < -thresholds[0]):
            self.level_since = max(self.level_since, now if episode.absent <= self.settling else 0)
            episode = self.episode = None
        count = self._counting(now, filled)
        if episode:
            count = self._follow_level(episode, now, means, allowances, thresholds, count)
        sign = episode.sign if episode else 0
        over = [w for w in range(count) if (sign * means[w] if sign else abs(means[w])) > thresholds[w]]
        shown = min(reversed(over or range(count)), key=thresholds.__getitem__)
        if over and not episode:
            episode = self.episode = Episode(1 if means[shown] > 0 else -1, now, shown)
            self.level_since = now
        if episode and over:
            episode.absent = 0
            episode.confirmed |= now - episode.detected >= self.settling
            # A long window that is draining shows ever less, until too little is left to be ruled out.
            draining = any(episode.sign * (means[shown] - means[w]) > self.steady[w] for w in range(shown))
            if now >= episode.settled_at and not draining:
                episode.proven, episode.proven_by = episode.sign * means[shown] - thresholds[shown] / 2, shown
                episode.proven_against = thresholds[shown]
        elif episode and episode.absent:
            episode.absent += 1
        elif episode and self._ruled_out(episode, means, thresholds, count):
            episode.absent, episode.window, self.level_since = 1, 0, now + self.transit
        return means[shown], thresholds[shown]

    def _counting(self, now: int, filled: int) -> int:
        """How many of the windows count, from the shortest on."""
        always = self.lengths[self.episode.window if self.episode else 0]
        reach = min(filled, max(always, now + 1 - self.level_since))
        return sum(length <= reach for length in self.lengths)

    def _follow_level(
        self,
        episode: Episode,
        now: int,
        means: Sequence[float],
        allowances: Sequence[float],
        thresholds: Sequence[float],
        count: int,
    ) -> int:
        """A window that a shorter one contradicts holds another level. Gives how many windows still count."""
        for longer in range(1, count):
            for shorter in range(longer):
                change = episode.sign * (means[shorter] - means[longer])
                if abs(change) > thresholds[shorter] + allowances[longer]:
                    episode.window, self.level_since = shorter, now
                    if change < 0:
                        episode.settled_at = now + self.transit + self.lengths[shorter]
                    return shorter + 1
        return count

    def _ruled_out(
        self, episode: Episode, means: Sequence[float], thresholds: Sequence[float], count: int
    ) -> bool:
        """Not exceeding is not enough, since a transient may have raised the thresholds above the leak.

        Either a window excludes the size that was proven, or one that can see finer than the window that
        proved it is under half of its threshold, whatever that has risen by since.
        """
        for window in range(count):
            mean, threshold = episode.sign * means[window], thresholds[window]
            finer = window > episode.proven_by or window == len(self.lengths) - 1
            unraised = min(threshold, episode.proven_against)
            if mean + threshold < episode.proven or (finer and mean + threshold - unraised < unraised / 2):
                return True
        return False
