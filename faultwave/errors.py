"""Errors that are meant for the user to read."""


class FaultwaveError(ValueError):
    """Bad input. The message names the place and the cure, and nothing has been changed."""
