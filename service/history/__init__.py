"""A stream's past: estimates and plots from its stored samples, and a longer timeline from its envelope."""
