"""The monitor of one stream: it screens samples, runs an estimator, and turns estimates into events."""
