"""What stands after the estimator: verdicts, and the growth of a fault that has been announced."""
