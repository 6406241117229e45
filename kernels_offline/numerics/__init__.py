"""Quadrature along z and Laplace inversion, for the design. The simulator has numerics of its own."""
