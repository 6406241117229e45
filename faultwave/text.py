"""Makes users' text fit for UTF-8. JSON and YAML can spell half of a surrogate pair, which UTF-8 cannot."""

import json
from typing import Any


def encodable(value: Any) -> Any:
    """The same text or JSON value, with each lone surrogate written out as its escape of six characters.

    Unlike a replacement character, an escape keeps different names different.
    """
    if isinstance(value, str) and not value.isascii():
        paired = value.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
        return paired.encode(errors="backslashreplace").decode()
    if isinstance(value, list):
        return [encodable(item) for item in value]
    if isinstance(value, dict):
        return {encodable(key): encodable(item) for key, item in value.items()}
    return value


def read_json(content: str | bytes) -> Any:
    """Parse JSON, and make its text `encodable`."""
    if not isinstance(content, str):
        content = str(content, json.detect_encoding(content), "surrogatepass")
    value = json.loads(content)
    return value if content.isascii() and "\\ud" not in content.lower() else encodable(value)
