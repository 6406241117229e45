"""Recordings: samples in CSV files."""

from faultwave.recordings.reader import Block, read_recording
from faultwave.recordings.writer import write_csv

__all__ = ["Block", "read_recording", "write_csv"]
