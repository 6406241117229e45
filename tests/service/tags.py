"""Samples as readings, and ways to send them."""

import json

import numpy as np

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
