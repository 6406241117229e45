"""Simulates a model in the time domain. It shares no numerics with the design, so that it can check it."""
