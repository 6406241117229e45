"""Recordings: samples in CSV files."""

from faultwave.recordings.writer import write_csv

__all__ = ["write_csv"]
