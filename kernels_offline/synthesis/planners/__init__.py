"""Planners choose χ, the one free function of which every kernel is a linear image."""
