"""The folders of the pinned releases, and how their results are compared with today's."""

import json
import lzma
import math
from collections import Counter
from pathlib import Path

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/program.py"))

# Events and alarms of these kinds must be exactly those that a release gave. Other kinds may be added.
KINDS = {"detected", "isolated", "cleared", "blind", "ready", "stale", "resumed", "changed", "deleted"}
KINDS |= {"acknowledged", "shelved", "unshelved"}


def read(path):
    """Read a JSON file, which is compressed if its name ends in `.xz`."""
    content = path.read_bytes()
    return json.loads(lzma.decompress(content) if path.suffix == ".xz" else content)


def write(path, document):
    """Write a file that `read` reads."""
    if path.suffix == ".xz":
        path.write_bytes(lzma.compress(json.dumps(document).encode()))
    else:
        path.write_text(json.dumps(document, indent=1) + "\n")


def differences(then, now, place=""):
    """List, a line each, what a release gave `then` that is missing or different `now`.

    Both are JSON values. A mapping may have gained keys, and a list may have gained events or alarms
    of new kinds. Numbers with a fraction need only agree to rounding. A list under the key `required`
    says what a caller must give, so it may shrink but not grow.
    """
    if place.endswith("/required"):
        return [f"{place} has gained {each}" for each in Counter(now) - Counter(then)]
    if isinstance(then, dict) and isinstance(now, dict):
        found = [f"{place}/{key} is gone" for key in then if key not in now]
        shared = [key for key in then if key in now]
        return found + [line for key in shared for line in differences(then[key], now[key], f"{place}/{key}")]
    if isinstance(then, list) and isinstance(now, list):
        known = KINDS | {None, *map(_kind, then)}
        now = [each for each in now if _kind(each) in known]
        if len(then) == len(now):
            pairs = enumerate(zip(then, now, strict=True))
            return [line for index, pair in pairs for line in differences(*pair, f"{place}/{index}")]
    elif isinstance(then, float) and type(now) in (int, float):
        if math.isclose(then, now, rel_tol=1e-7, abs_tol=1e-11):
            return []
    elif then == now and isinstance(then, bool) == isinstance(now, bool):
        return []
    return [f"{place} was {then!r:.1000}, and is now {now!r:.1000}"]


def _kind(value):
    return value.get("kind") if isinstance(value, dict) else None
