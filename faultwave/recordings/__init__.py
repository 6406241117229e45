"""Recordings: samples in CSV files."""

from faultwave.recordings.block import Block
from faultwave.recordings.options import ReadOptions
from faultwave.recordings.reader import read_raw, read_recording
from faultwave.recordings.writer import write_csv

__all__ = ["Block", "ReadOptions", "read_raw", "read_recording", "write_csv"]
