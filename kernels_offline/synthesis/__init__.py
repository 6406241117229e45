"""From a model to its kernels and thresholds."""
