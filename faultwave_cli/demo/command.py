"""`faultwave demo`: the whole product, used as any client would use it."""

import asyncio
import json
import math
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import httpx
import numpy as np
import typer
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from faultwave import FaultwaveError
from faultwave_cli.demo.plant import SimulatedPlant, benchmark_plant, pipeline_plant
from faultwave_cli.demo.routes import switch_routes
from faultwave_cli.demo.view import Screen, StreamView, print_summary, summarise
from faultwave_cli.online.serve import cancel_on_sigterm
from faultwave_cli.output import JsonOption, messages, print_json
from service.alarms.registry import logger as alarm_log
from service.protocol.frames import SEQ_LIMIT
from service.server import running
from service.settings import read_settings

_SPEED = 20.0
_FRAME_SECONDS = 0.05  # of wall-clock time
_FRAME_ROWS = 2000  # at most


def demo(
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Times real time.", show_default=f"{_SPEED:g}")
    ] = None,
    real_time: Annotated[bool, typer.Option("--real-time", help="The same as --speed 1.")] = False,
    port: Annotated[int, typer.Option(help="The service's port; 0 takes a free one.")] = 0,
    once: Annotated[
        bool,
        typer.Option("--once", help="End after the paper's scenario, with a summary. --json implies it."),
    ] = False,
    json: JsonOption = False,
) -> None:
    """Run a service and its dashboard on the paper's benchmark and a pipeline in service, until Ctrl-C."""
    if real_time and speed is not None:
        raise FaultwaveError("Give either --speed or --real-time, not both.")
    pace = 1.0 if real_time else _SPEED if speed is None else speed
    if not 0 < pace < math.inf:
        raise FaultwaveError(f"--speed must be a number above 0, not {pace:g}.")
    alarm_log.disabled = True  # it would repeat each alarm, across the live table
    try:
        with tempfile.TemporaryDirectory(prefix="faultwave-demo-") as data:
            summary = asyncio.run(_run(data, port, pace, once or json, json))
    except (KeyboardInterrupt, asyncio.CancelledError):
        messages.print("Stopped.")
        raise typer.Exit(130) from None
    finally:
        alarm_log.disabled = False
    if json:
        print_json(summary)
    else:
        print_summary(summary)


async def _run(data: str, port: int, speed: float, once: bool, quiet: bool) -> dict[str, Any]:
    """Start a service, stream both plants to it, and return the summary of the benchmark."""
    cancel_on_sigterm()
    plants: dict[str, SimulatedPlant] = {}
    routers = [] if once else [switch_routes(plants, speed)]  # a switch would spoil the summary
    # An hour of the plants' time: an hour of ours would fill the temporary folder.
    settings = read_settings(host="127.0.0.1", port=port, data=data, retention=max(60, 3600 / speed))
    settings = settings.model_copy(update={"nats": None})  # FAULTWAVE_NATS would name a real cluster
    async with running(settings, routers) as url:
        messages.print(f"The dashboard is at {url}/ (the two models are being designed).")
        ready = await asyncio.gather(*(_set_up(url, build) for build in (benchmark_plant, pipeline_plant)))
        plants.update({plant.name: plant for plant in ready})
        seconds = ready[0].run.length * ready[0].step if once else math.inf
        until = f"for {seconds:.0f} s of the plants" if once else "until Ctrl-C"
        messages.print(f"Streaming at {speed:g} times real time, {until}. Watch at {url}/")
        with Screen(quiet, url) as screen:
            views = await asyncio.gather(*(_stream(url, plant, screen, speed, seconds) for plant in ready))
    return summarise(views[0])


async def _set_up(url: str, build: Callable[[], SimulatedPlant]) -> SimulatedPlant:
    """Build a plant, and give the service its model and a stream."""
    plant = await asyncio.to_thread(build)
    name = plant.name
    # The service is on loopback, so a proxy named in the environment must not get these requests.
    async with httpx.AsyncClient(base_url=url, timeout=None, trust_env=False) as client:
        _check(await client.put(f"/v1/models/{name}?wait=true", content=plant.source))
        _check(await client.put(f"/v1/streams/{name}", json={"model": name}))
    return plant


def _check(response: httpx.Response) -> None:
    if response.is_error:
        raise FaultwaveError(response.json()["detail"])


async def _stream(
    url: str, plant: SimulatedPlant, screen: Screen, speed: float, seconds: float
) -> StreamView:
    """Stream a plant for `seconds` of its own time, and show what the service makes of it."""
    length = round(min(seconds / plant.step, SEQ_LIMIT))
    address = f"{url.replace('http', 'ws', 1)}/v1/streams/{plant.name}/ingest?reply=acks,estimates,events"
    # Estimates that nobody reads any more would hold up the closing handshake.
    async with connect(address, proxy=None, ping_timeout=None, close_timeout=0.5) as socket:
        view = StreamView(json.loads(await socket.recv()), plant, screen)
        await asyncio.gather(_produce(socket, plant, speed, length), _follow(socket, view, length))
    return view


async def _produce(socket: ClientConnection, plant: SimulatedPlant, speed: float, length: int) -> None:
    """Send `length` samples of a plant, at `speed` times real time."""
    rows = max(1, round(min(_FRAME_SECONDS * speed / plant.step, _FRAME_ROWS)))
    began = time.monotonic()
    with suppress(ConnectionClosed):  # `_follow` is told why
        while (seq := plant.run.next_seq) < length:
            block = plant.advance(math.ceil(rows / plant.run.stride))[: length - seq]
            for frame in np.array_split(block, max(1, len(block) // rows)):
                await asyncio.sleep(began + (seq + len(frame) - 1) * plant.step / speed - time.monotonic())
                await socket.send(seq.to_bytes(8, "little") + frame.astype("<f8").tobytes())
                seq += len(frame)


async def _follow(socket: ClientConnection, view: StreamView, length: int) -> None:
    """Show the replies until the last sample is acknowledged, which comes after its events and estimates."""
    with suppress(ConnectionClosed):
        async for text in socket:
            message = json.loads(text)
            match message.pop("type"):
                case "estimates":
                    view.show_estimates(message)
                case "event":
                    view.show_event(message)
                case "ack" if message["next_seq"] == length:
                    return
                case "error":
                    raise FaultwaveError(message["message"])
    raise FaultwaveError(f"The service closed the stream {view.plant.name}. Start the demo again.")
