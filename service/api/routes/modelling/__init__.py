"""The routes that make and keep models."""
