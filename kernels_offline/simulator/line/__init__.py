"""Simulates a pipeline in service by the method of characteristics. It shares no code with the estimator."""
