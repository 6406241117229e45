"""The marching estimator beside a compensated volume balance, on random simulated pipelines."""
