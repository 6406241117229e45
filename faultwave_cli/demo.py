"""`faultwave demo`: the whole product, used as any client would use it."""

import asyncio
import json
import math
import tempfile
import time
from typing import Annotated, Any

import httpx
import typer
from websockets.asyncio.client import ClientConnection, connect

from faultwave import FaultwaveError
from faultwave_cli.demo_view import View, print_summary, summarise
from faultwave_cli.output import JsonOption, messages, print_json
from faultwave_cli.serve import cancel_on_sigterm
from kernels_offline import examples
from kernels_offline.model.load import parse_model
from kernels_offline.simulator import Simulation, simulate
from service.server import running
from service.settings import read_settings

_NAME = "benchmark"
_SPEED = 20.0
_FRAME_SECONDS = 0.05  # of wall-clock time
_FRAME_ROWS = 2000  # at most


def demo(
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Times real time.", show_default=f"{_SPEED:g}")
    ] = None,
    real_time: Annotated[bool, typer.Option("--real-time", help="The same as --speed 1.")] = False,
    port: Annotated[int, typer.Option(help="The service's port; 0 takes a free one.")] = 0,
    json: JsonOption = False,
) -> None:
    """Start a service, design the paper's benchmark, and stream its three faults through it."""
    if real_time and speed is not None:
        raise FaultwaveError("Give either --speed or --real-time, not both.")
    pace = 1.0 if real_time else _SPEED if speed is None else speed
    if not 0 < pace < math.inf:
        raise FaultwaveError(f"--speed must be a number above 0, not {pace:g}.")
    try:
        with tempfile.TemporaryDirectory(prefix="faultwave-demo-") as data:
            summary = asyncio.run(_run(data, port, pace, json))
    except (KeyboardInterrupt, asyncio.CancelledError):
        messages.print("Stopped.")
        raise typer.Exit(130) from None
    if json:
        print_json(summary)
    else:
        print_summary(summary)


async def _run(data: str, port: int, speed: float, quiet: bool) -> dict[str, Any]:
    cancel_on_sigterm()
    async with running(read_settings(host="127.0.0.1", port=port, data=data)) as url:
        messages.print(f"The service is at {url}. Designing the benchmark and simulating the plant...")
        source = examples.text(_NAME)
        _, plant = await asyncio.gather(
            _set_up(url, source), asyncio.to_thread(simulate, parse_model(source))
        )
        messages.print(f"Streaming {plant.t[-1]:.0f} s of the plant at {speed:g} times real time.")
        address = f"{url.replace('http', 'ws', 1)}/v1/streams/{_NAME}/ingest?reply=acks,estimates,events"
        async with connect(address, proxy=None) as socket:
            hello = json.loads(await socket.recv())
            with View(hello, plant, quiet) as view:
                await asyncio.gather(
                    _produce(socket, plant, hello["step"], speed), _follow(socket, plant, view)
                )
    return summarise(view)


async def _set_up(url: str, source: str) -> None:
    # The service is on loopback, so a proxy named in the environment must not get these requests.
    async with httpx.AsyncClient(base_url=url, timeout=None, trust_env=False) as client:
        _check(await client.put(f"/v1/models/{_NAME}?wait=true", content=source))
        _check(await client.put(f"/v1/streams/{_NAME}", json={"model": _NAME}))


def _check(response: httpx.Response) -> None:
    if response.is_error:
        raise FaultwaveError(response.json()["detail"])


async def _produce(socket: ClientConnection, plant: Simulation, step: float, speed: float) -> None:
    rows = max(1, round(min(_FRAME_SECONDS * speed / step, _FRAME_ROWS)))
    began = time.monotonic()
    for seq in range(0, len(plant.t), rows):
        block = plant.samples[seq : seq + rows]
        await asyncio.sleep(began + (seq + len(block) - 1) * step / speed - time.monotonic())
        await socket.send(seq.to_bytes(8, "little") + block.astype("<f8").tobytes())


async def _follow(socket: ClientConnection, plant: Simulation, view: View) -> None:
    """Until the last sample is acknowledged, which comes after its events and estimates."""
    while True:
        message = json.loads(await socket.recv())
        match message.pop("type"):
            case "estimates":
                view.show_estimates(message)
            case "event":
                view.show_event(message)
            case "ack" if message["next_seq"] == len(plant.t):
                return
            case "error":
                raise FaultwaveError(message["message"])
