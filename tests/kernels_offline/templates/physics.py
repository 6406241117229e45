"""What the tests of a template against its physical equations have in common."""

import numpy as np

import faultwave
import kernels_offline


def template_model(name, values, channels, **sections):
    return kernels_offline.load_model({"template": name, name: values, "channels": channels, **sections})


def times(kernels, windows=2):
    return np.arange(windows * len(kernels.taps)) * kernels.step


def wave(amplitudes, s, t):
    """(t, channels), from each channel's complex amplitude at the frequency s."""
    return np.real(np.exp(s * t)[:, None] * amplitudes)


def settled_estimates(kernels, samples):
    """From the end of the first window on."""
    return faultwave.Monitor(kernels).push(samples).estimates[len(kernels.taps) :]
