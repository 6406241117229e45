"""The one form in which events, alarms and log lines give the time."""

from datetime import UTC, datetime


def timestamp(seconds: float) -> str:
    """Write a Unix time in ISO 8601, in UTC and to the millisecond. Such texts sort in the order of time."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
