"""Bundled scenarios. One that has the name of an example is what that example runs by default."""
