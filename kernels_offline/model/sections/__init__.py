"""Readers for the sections of a model file. Each checks its section and builds a part of the `Model`."""
