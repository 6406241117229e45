"""Reads a file that a test has written."""

import numpy as np

from faultwave.kernels.signals import Channel
from faultwave.recordings import ReadOptions, read_recording

CHANNELS = (Channel(name="p", unit="bar"), Channel(name="q", unit="m3/h"))


def read(path, channels=CHANNELS, step=1.0, **options):
    """The times, the samples, the notes as one text, and the dates."""
    notes = []
    blocks = list(read_recording(path, channels, step, options=ReadOptions(**options), note=notes.append))
    times, samples = (np.concatenate([getattr(one, key) for one in blocks]) for key in ("times", "samples"))
    return times, samples, " ".join(notes), blocks[0].dates
