"""A linear model with tolerances in the real service, held against one unbroken monitor."""

import json
import sys

import numpy as np
import pytest

from benchmarks.tolerances import CASES, Trial
from faultwave import Monitor
from tests.service.processes import Service
from tests.service.support import Api


@pytest.mark.skipif(sys.platform != "linux", reason="needs signals")
async def test_the_thresholds_move_and_a_kill_changes_none(tmp_path):
    trial = Trial(CASES["heat_exchanger"])
    samples, service, replies = trial.samples(np.array([1, -1]), 0), Service(tmp_path), []
    model = json.dumps(trial.case.document() | {"tolerances": trial.case.tolerances})
    try:
        for index, piece in enumerate(np.split(samples, [1603])):
            await service.start()
            async with Api(service.url) as api:
                if not index:
                    (await api.put("/v1/models/m?wait=true", content=model)).raise_for_status()
                    (await api.put("/v1/streams/s", json={"model": "m"})).raise_for_status()
                replies += await api.feed(piece)
                events = await api.events()
            await service.kill()
    finally:
        await service.kill()
    unbroken = Monitor(trial.tolerant).push(samples)
    rows = [
        row or [None] * 2 for each in replies if each["type"] == "estimates" for row in each["thresholds"]
    ]
    np.testing.assert_allclose(np.array(rows, float), unbroken.thresholds, rtol=1e-6)
    assert (np.nanmax(unbroken.thresholds, axis=0) > 5 * trial.exact.thresholds).all()
    assert [(x["kind"], x["seq"]) for x in events] == [(x["kind"], x["seq"]) for x in unbroken.events]
    assert events[-1]["name"] == "lost_heat"
