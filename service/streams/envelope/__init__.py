"""What a stream keeps of its past beyond the samples: its clock, and the envelope of its signals."""
