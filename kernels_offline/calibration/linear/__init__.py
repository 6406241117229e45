"""Calibrating a model for the FIR estimator: its fitted values, biases and floors."""
