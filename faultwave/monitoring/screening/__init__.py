"""What stands before the estimator: finding values that are missing, impossible or frozen."""
