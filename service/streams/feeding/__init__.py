"""Checks on how a stream is fed: that resent rows are the same, and that samples come at the right pace."""
