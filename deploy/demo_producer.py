"""Feeds a service with the bundled pipeline in real time: healthy, then leaking, again and again.

Usage: demo_producer.py URL, with an admin token in FAULTWAVE_TOKEN if the service needs one.
"""

import itertools
import sys
import time

import faultwave
import kernels_offline

ROWS = 10


def main(url: str) -> None:
    model = kernels_offline.load_model("pipeline")
    kernels = kernels_offline.design(model)
    samples = kernels_offline.simulate(model).samples
    with faultwave.BlockingClient(url) as client:
        client.put_model("demo-pipeline", kernels)
        client.put_stream("demo-pipeline", "demo-pipeline")
        with client.producer("demo-pipeline", producer_id="demo") as producer:
            due = time.monotonic()
            for first in itertools.cycle(range(0, len(samples), ROWS)):
                rows = samples[first : first + ROWS]
                due += len(rows) * kernels.step
                time.sleep(max(0.0, due - time.monotonic()))
                producer.send(rows)


if __name__ == "__main__":
    main(sys.argv[1])
