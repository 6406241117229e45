"""Keeping a name from being run as a formula when a spreadsheet opens the file."""

_RISKY = ("=", "+", "-", "@", "\t", "\r")


def protect(name: str) -> str:
    return f"'{name}" if name.lstrip("' ").startswith(_RISKY) else name


def restore(header: str) -> str:
    """Undo `protect`."""
    return header[1:] if protect(header[1:]) == header and header.startswith("'") else header
