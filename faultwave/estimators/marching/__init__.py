"""The estimator for a pipeline in service, which needs no operating point.

In the order of reading: `march` solves the water-hammer equations from both ends, `windows` averages the
flow that is lost, `tracking` follows a leak through those averages, `place` finds it, and `estimator` joins
them. Time is counted in intervals, each of which is the mean of a few samples.
"""
