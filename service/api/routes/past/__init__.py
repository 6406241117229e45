"""The routes that tell of a stream's distant past."""
