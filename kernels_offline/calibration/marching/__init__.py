"""Calibrating a pipeline for the marching estimator: its values, their tolerances, and the floors."""
