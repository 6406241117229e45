"""Publishes the bundled diesel line's tags on MQTT in real time: healthy, then leaking, again and again.

Usage: plant.py URL TOKEN_FILE BROKER PORT. It uses the service only to create the model and the stream.
"""

import asyncio
import itertools
import json
import sys
import time
from pathlib import Path

import aiomqtt

import faultwave
import kernels_offline
from faultwave.arrays import Floats

NAME = "bridged-line"


async def publish(broker: str, port: int, kernels: faultwave.Kernels, samples: Floats) -> None:
    async with aiomqtt.Client(broker, port) as client:
        began = time.time()
        for seq, row in enumerate(itertools.cycle(samples.tolist())):
            due = began + seq * kernels.step
            await asyncio.sleep(due - time.time())
            for channel, value in zip(kernels.channel_names, row, strict=True):
                await client.publish(f"line/{channel}", json.dumps({"time": due, "value": value}), qos=1)


def main(url: str, token_file: str, broker: str, port: str) -> None:
    model = kernels_offline.load_model("diesel_line")
    kernels = kernels_offline.design(model)
    with faultwave.BlockingClient(url, Path(token_file).read_text()) as client:
        client.put_model(NAME, kernels)
        client.put_stream(NAME, NAME)
    asyncio.run(publish(broker, int(port), kernels, kernels_offline.simulate(model).samples))


if __name__ == "__main__":
    main(*sys.argv[1:])
