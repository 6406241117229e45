"""The models that the service knows, and the worker processes that design their kernels."""
