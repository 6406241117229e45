"""Writes the service's log to standard error, with one line for each record.

A caller adds fields to a line with `extra={"fields": {...}}`.
"""

import json
import logging
import sys
from typing import Any

from service.settings import ReportingSettings
from service.timestamps import timestamp


class JsonFormatter(logging.Formatter):
    """Writes a record as one JSON object."""

    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self.fields(record), default=str)

    def fields(self, record: logging.LogRecord) -> dict[str, Any]:
        fields = {
            "time": timestamp(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return fields


class TextFormatter(JsonFormatter):
    """Writes a record for a terminal. Control characters are escaped, so that it stays one line."""

    def format(self, record: logging.LogRecord) -> str:
        fields = self.fields(record)
        del fields["logger"]
        words = [fields.pop("time"), fields.pop("level").upper(), fields.pop("message")]
        line = " ".join([*words, *(f"{key}={value!r}" for key, value in fields.items())])
        return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in line)


def configure_logs(settings: ReportingSettings) -> None:
    """Send all logging of this process to standard error, in the format and at the level of the settings."""
    text = settings.log_format == "text" if settings.log_format else sys.stderr.isatty()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(TextFormatter() if text else JsonFormatter())
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Below warnings, libraries log URLs and headers, and with them credentials.
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger("service").setLevel(level)
    logging.captureWarnings(True)
