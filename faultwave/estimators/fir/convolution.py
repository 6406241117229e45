"""Convolution by FFT that keeps the rounding of a huge value away from its neighbours."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from faultwave.arrays import Complexes, Floats

# An FFT spreads about 1e-16 of its largest input over all its outputs. A value is safe in one if its effect
# on an estimate is below _HARMLESS, or if every window has a value within _CONTRAST of it.
_HARMLESS = 1e5
_CONTRAST = 1e3
_OVERFLOWS = 1e150
# OpenBLAS starts threads for a dot product of over 10,000 entries.
_PIECE = 1024


class Convolver:
    """Convolves samples with one set of taps, wherever the window is whole.

    out[i] = Σₖ samples[i + len(taps) − 1 − k] · taps[k]
    """

    def __init__(self, taps: Floats) -> None:
        self._taps = taps.transpose(1, 2, 0).copy()  # (channels, estimates, taps)
        gains = np.abs(self._taps).sum(axis=2).max(axis=1)
        self.harmless: Floats = _HARMLESS / np.maximum(gains, _HARMLESS / _OVERFLOWS)
        self._spectra: dict[int, Complexes] = {}
        self.length = len(taps)

    def __call__(self, samples: Floats, most: int) -> Floats:
        """Filter (n, channels) samples by an FFT with room for `most` outputs, whose spectra are kept."""
        signals = np.ascontiguousarray(samples.T)
        count = len(samples) - self.length + 1
        outliers = self._outliers(signals)
        if outliers is None:
            return self._by_fft(signals, count, most).T
        out = self._by_fft(signals - outliers, count, most)
        for channel, signal in enumerate(outliers):
            self._add_directly(out, signal, self._taps[channel])
        return out.T

    def _by_fft(self, signals: Floats, count: int, most: int) -> Floats:
        size = fft.next_fast_len(self.length - 1 + most, real=True)
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self._taps, size)
        spectra, transformed = self._spectra[size], fft.rfft(signals, size)
        total = spectra[0] * transformed[0]
        for channel in range(1, len(signals)):
            total += spectra[channel] * transformed[channel]
        out: Floats = fft.irfft(total, size)[:, self.length - 1 : self.length - 1 + count]
        return out

    def _outliers(self, signals: Floats) -> Floats | None:
        """The values that an FFT must not see, with zeros elsewhere; None if there are none."""
        if max(signals.max(), -signals.min()) <= self.harmless.min():  # which needs no copy
            return None
        sizes = np.abs(signals)
        peaks = sizes.max(axis=1)
        if (peaks <= self.harmless).all():
            return None
        width = max(1, self.length // 4)
        blocks = sizes[:, : sizes.shape[1] // width * width].reshape(len(sizes), -1, width)
        quietest = np.minimum(blocks.max(axis=2).min(axis=1), _OVERFLOWS)
        limits = np.maximum(self.harmless, _CONTRAST * quietest)
        return None if (peaks <= limits).all() else np.where(sizes > limits[:, None], signals, 0.0)

    def _add_directly(self, out: Floats, signal: Floats, taps: Floats) -> None:
        places = np.flatnonzero(signal)
        if len(places) == 0:
            return
        padded = np.pad(taps, ((0, 0), (_PIECE, _PIECE)))
        for piece in np.split(places, np.flatnonzero(np.diff(places // _PIECE)) + 1):
            begin, end = piece[0], piece[-1] + 1
            first, last = max(0, begin - self.length + 1), min(out.shape[1], end)
            lags = slice(_PIECE + first + self.length - end, _PIECE + last + self.length - 1 - begin)
            for estimate, row in enumerate(padded):
                out[estimate, first:last] += np.convolve(row[lags], signal[begin:end], "valid")


def block_spectra(taps: Floats, block: int) -> Complexes:
    """(estimates, 2 × blocks × channels, frequencies): the taps cut into blocks.

    They stand twice in a row, so that every rotation of them is a slice.
    """
    blocks = np.pad(taps, ((0, -len(taps) % block), (0, 0), (0, 0))).reshape(-1, block, *taps.shape[1:])
    spectra: Complexes = fft.rfft(blocks, 2 * block, axis=1).transpose(3, 0, 2, 1)
    return np.ascontiguousarray(np.tile(spectra.reshape(taps.shape[2], -1, block + 1), (1, 2, 1)))


class DelayLine:
    """Keeps the spectra of one stream's latest blocks, so that each is transformed only once."""

    def __init__(self, spectra: Complexes, harmless: Floats) -> None:
        self._spectra, self._harmless = spectra, float(harmless.min())
        self._block = spectra.shape[2] - 1
        # A ring: the newest block begins at the row `_newest`, and older ones follow it.
        self._line = np.zeros((spectra.shape[1] // 2, spectra.shape[2]), np.complex128)
        self._newest, self._full = 0, False

    def clear(self) -> None:
        self._full = False

    def advance(self, history: Floats) -> Floats | None:
        """Filter the last block of the (n, channels) samples so far. None if the FFT must not see them.

        Unless the line has been cleared, they are one block more than in the call before.
        """
        if not self._accepts(history):
            return None
        out: Floats = fft.irfft(self._add(fft.rfft(history[-2 * self._block :].T)))
        return out.T[self._block :]

    @staticmethod
    def advance_together(lines: Sequence["DelayLine"], histories: Sequence[Floats]) -> list[Floats | None]:
        """`advance` for lines of the same taps, with one FFT each way for all of them."""
        shares: list[Floats | None] = [None] * len(lines)
        accepted = [index for index, line in enumerate(lines) if line._accepts(histories[index])]
        if not accepted:
            return shares
        block = lines[0]._block
        spectra = fft.rfft(np.array([histories[index][-2 * block :].T for index in accepted]))
        totals = [lines[index]._add(spectrum) for index, spectrum in zip(accepted, spectra, strict=True)]
        for index, out in zip(accepted, fft.irfft(np.array(totals)), strict=True):
            # A copy, or each stream would keep the outputs of all the others alive.
            shares[index] = out.T[block:].copy()
        return shares

    def _accepts(self, history: Floats) -> bool:
        """Whether the samples that matter are harmless to an FFT. If so, a line that is empty is filled."""
        channels, block = history.shape[1], self._block
        count = 2 * block if self._full else (len(self._line) // channels + 1) * block
        samples = history[-count:]
        # The norm is the quicker test, and nearly always enough. OpenBLAS would start threads for a long one.
        small = self._full and np.vdot(samples, samples) <= self._harmless**2
        if not small and np.abs(samples).max() > self._harmless:
            self._full = False
        elif not self._full:
            # Samples from before the history meet only the zeros that fill up the last block of taps.
            earlier = np.pad(samples, ((count - len(samples), 0), (0, 0)))[:-block]
            pairs = sliding_window_view(earlier, 2 * block, axis=0)[::-block]  # the newest first
            self._line[:-channels] = fft.rfft(pairs).reshape(-1, block + 1)
            self._newest, self._full = 0, True
        return self._full

    def _add(self, spectrum: Complexes) -> Complexes:
        """Put a block's (channels, frequencies) spectrum in the oldest one's place, and give the output's."""
        channels, rows = len(spectrum), len(self._line)
        self._newest = newest = (self._newest - channels) % rows
        self._line[newest : newest + channels] = spectrum
        total: Complexes = (self._spectra[:, rows - newest : 2 * rows - newest] * self._line).sum(axis=1)
        return total
