"""Samples as readings, ways to send them, and their replay from a file."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from faultwave import replay

START = 1772352000.0  # 2026-03-01T08:00:00Z


def tags_of(samples, start=START):
    """Rows of the small kernels as readings, in the order of time."""
    return [
        {"tag": tag, "time": start + index * 0.01, "value": value}
        for index, row in enumerate(samples.tolist())
        for tag, value in zip("abc", row, strict=True)
    ]


async def post(api, readings, stream="s"):
    response = await api.post(f"/v1/streams/{stream}/readings", content=json.dumps({"readings": readings}))
    return response.raise_for_status().json()


async def stored_rows(api, stream="s"):
    lines = (await api.get(f"/v1/streams/{stream}/samples")).text.splitlines()[1:]
    return np.genfromtxt(lines, delimiter=",")[:, 1:-1]


async def assert_as_from_a_file(api, stream, kernels, readings, folder):
    """Hold a stream's events against the replay of a file with its readings, in their order of arrival."""
    file = folder / "readings.csv"
    lines = (f"{x['tag']},{datetime.fromtimestamp(x['time'], UTC)},{x['value']!r}\n" for x in readings)
    file.write_text("Tag,Time,Value\n" + "".join(lines))
    # The stream's last rows still wait for later readings, and those of a file do not.
    end = (await api.read(f"streams/{stream}"))["next_seq"]
    expected = [event for event in replay(kernels, file).events if event["seq"] < end]
    assert "isolated" in [event["kind"] for event in expected]
    for found, event in zip(await api.events(f"stream={stream}"), expected, strict=True):
        own = {key: value for key, value in found.items() if key not in ("id", "time", "stream", "context")}
        assert own == _nearly(event)


def _nearly(value):
    """Nested values whose floats may differ in rounding, as sums do in batches of other lengths."""
    if isinstance(value, dict):
        return {key: _nearly(inner) for key, inner in value.items()}
    return pytest.approx(value, rel=1e-9) if isinstance(value, float) else value
