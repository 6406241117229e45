"""The worker's pipes."""

import asyncio
import sys
from asyncio.subprocess import PIPE

from service.models.designer import WORKER
from tests.service.support import PATIENCE

# The real worker with a task that reads standard input, as NumPy's libraries inspect it on Windows.
READING_TASK = """
import runpy, sys, time
main = runpy.run_path(sys.argv[1])["main"]

def perform(task, source, output):
    output.write(b"%b, then %r\\n" % (source, sys.stdin.read()))
    output.flush()
    time.sleep(600)

main.__globals__["_perform"] = perform
main("check", 1 << 40, "less")
"""


async def test_a_task_does_not_wait_on_standard_input_and_ends_with_the_service():
    worker = await asyncio.create_subprocess_exec(
        sys.executable, "-c", READING_TASK, WORKER[-1], stdin=PIPE, stdout=PIPE
    )
    try:
        worker.stdin.write(b"5\nmodel")
        assert await asyncio.wait_for(worker.stdout.readline(), PATIENCE) == b"model, then ''\n"
    finally:
        worker.stdin.close()
    assert await asyncio.wait_for(worker.wait(), PATIENCE) == 1
