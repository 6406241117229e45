"""Numerical tools that know nothing of a model file."""
