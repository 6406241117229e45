"""The commands that work on a model: from checking it to designing and calibrating its kernels."""
