"""Templates write a model from the physical values of a plant. Each is a file, listed in `expansion`."""
