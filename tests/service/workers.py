"""A design that never ends."""

import os
import sys

from service.models import designer
from tests.service.support import eventually

# Stands in for the worker where a test needs a design that takes until it is killed.
ENDLESS = """
import json, os, sys
report = {"size": 0} if sys.argv[1] == "check" else {"progress": str(os.getpid())}
print(json.dumps(report), flush=True)
sys.stdin.buffer.read()
"""


def make_endless(monkeypatch):
    monkeypatch.setattr(designer, "WORKER", (sys.executable, "-S", "-c", ENDLESS))


async def worker_of(api, name):
    async def process_id():
        progress = (await api.get(f"/v1/models/{name}")).json().get("progress") or ""
        return progress.isdigit() and int(progress)

    return await eventually(process_id)


async def ended(process_id):
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return True
    return False
