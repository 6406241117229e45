"""The paper's estimator: a FIR filter over a sliding window of samples."""
