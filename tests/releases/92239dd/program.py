"""A user's program, written for this release. Every later release must run it unchanged.

Run it as `python program.py URL` in an empty folder, with the address of a service that has no data yet.
It prints what it saw as JSON, leaving out whatever depends on the clock or is worded for people.
"""

import asyncio
import json
import struct
import sys
from contextlib import aclosing
from pathlib import Path

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

import faultwave
import kernels_offline
from faultwave.recordings import ReadOptions, read_raw, read_recording

HERE = Path(__file__).parent
SAMPLES = np.load(HERE / "samples.npy")
KERNELS = faultwave.Kernels.load(HERE / "kernels.npz")
UNSTEADY = {"id", "time", "lag", "listeners", "connected", "summary", "alarm", "shelf", "until"}


def steady(document):
    """Leave out the fields that may differ from one run to the next."""
    if isinstance(document, list):
        return [steady(each) for each in document]
    return {
        key: value
        for key, value in document.items()
        if (key not in UNSTEADY and not key.endswith(("_at", "_until"))) or key == "ready_at"
    }


def refusal(kind, call, *arguments, **options):
    """Return the error of that kind with which the call is refused."""
    try:
        call(*arguments, **options)
    except kind as error:
        return error
    raise SystemExit(f"{call.__name__} did not raise {kind.__name__}.")


def design_and_simulate():
    model = kernels_offline.load_model(HERE / "model.yaml")
    stages = []
    kernels = kernels_offline.design(
        model, window=6, planner="optimal", solver="direct", progress=stages.append
    )
    leak = {"duration": 24, "faults": {"leak_in": {"onset": 8, "value": 0.005}}}
    run = kernels_offline.simulate(model, leak, kernels=kernels, refine=1)
    monitor = faultwave.Monitor(kernels)
    monitor.push(run.samples)
    wrong = {"format": 1, "name": "wrong", "template": "no such template"}
    errors = [
        refusal(kernels_offline.ModelError, kernels_offline.load_model, wrong),
        refusal(kernels_offline.DesignError, kernels_offline.design, model, window=0.5),
    ]
    return {
        "types": [isinstance(model, kernels_offline.Model), isinstance(run, kernels_offline.Simulation)],
        "names": [model.name, kernels_offline.load_model("benchmark").name],
        "window": kernels.window,
        "reported progress": bool(stages),
        "run": [run.t[-1], run.channels, run.samples.shape, run.faults["leak"][-1]],
        "verdict": monitor.verdicts["leak"],
        "error key": errors[0].key,
        "errors share a base": [isinstance(error, faultwave.FaultwaveError) for error in errors],
    }


def handle_kernels():
    KERNELS.with_thresholds({"leak": 0.002}).save("cautious.npz")
    kernels = faultwave.Kernels.from_bytes(faultwave.Kernels.load("cautious.npz").to_bytes())
    meta = {"format": 1, "channels": ["inflow", "outflow"], "estimates": ["leak"], "step": 0.1}
    meta["channel_details"] = {"inflow": {"role": "input"}, "outflow": {"role": "output"}}
    taps = np.tile([[1.0], [-1.0]], (11, 1, 1)) / 11
    np.savez("balance.npz", taps=taps, offsets=[0, 0], bias=[0], thresholds=[0.5], meta=json.dumps(meta))
    balance = faultwave.Monitor(faultwave.Kernels.load("balance.npz")).push(SAMPLES[:20, [1, 3]])
    return {
        "names": [kernels.channel_names, kernels.estimate_names, kernels.ratio_names],
        "times": [kernels.step, kernels.window],
        "arrays": [kernels.taps.shape, kernels.offsets, kernels.bias, kernels.thresholds],
        "filters of our own": [balance.estimates[-1], balance.events],
    }


def monitor_samples():
    monitor = faultwave.Monitor(KERNELS, start=1000)
    monitor.stagger(3)
    seen = {"at first": [monitor.warming_up, monitor.ready_at, monitor.quality]}
    result = monitor.push(SAMPLES[:600])
    seen["rows"] = [isinstance(result, faultwave.Result), result.seq, result.events]
    seen["last row"] = [result.estimates[-1], result.exceeds[-1], result.quality[-1], result.ratios[-1]]
    seen["one sample"] = monitor.push([None, *SAMPLES[600, 1:]]).quality
    seen["gap"] = monitor.skip(10)
    refusal(faultwave.FaultwaveError, monitor.push, [1.0, 2.0])
    seen["at last"] = [monitor.next_seq, monitor.quality, monitor.ready_at, monitor.verdicts]
    return seen


def use_blocking_client(url):
    events, estimates = [], []
    with faultwave.BlockingClient(url, token=None, ca_file=None, timeout=60, wait=False) as client:
        model = client.put_model("main", KERNELS)
        created = client.put_stream("line-1", "main", thresholds={"leak": 0.002})
        with client.producer(
            "line-1",
            on_event=events.append,
            on_estimates=estimates.append,
            buffer_rows=1000,
            when_full="wait",
            close_timeout=60,
            producer_id="plc",
        ) as producer:
            producer.send(dict(zip(producer.channels, SAMPLES[0], strict=True)))
            producer.send(SAMPLES[1])
            producer.skip(1)
            producer.send(SAMPLES[3:600])
            producer.flush(timeout=60)
            counts = [producer.next_seq, producer.acknowledged, producer.dropped]
        isolation = next(
            each for each in client.events(after=0, stream="line-1") if each["kind"] == "isolated"
        )
        return {
            "model": {
                key: model[key] for key in ("name", "state", "thresholds", "channels", "step", "window")
            },
            "statuses": steady([created, client.get_stream("line-1")]),
            "hellos": [producer.hello, next(client.watch("line-1", every=10))],
            "counts": counts,
            "events": steady(events),
            "isolation": steady(isolation),
            "estimates": [sum(len(each["values"]) for each in estimates), estimates[-1]["values"][-1]],
        }


async def use_client(url):
    events = []

    async def note(event):
        events.append(event)

    async with faultwave.Client(url, token=None, ca_file=None, timeout=60, wait=True) as client:
        await client.put_model("spare", HERE / "kernels.npz")
        await client.put_stream("line-2", "spare", thresholds=None)
        async with client.producer("line-2", on_event=note, when_full="drop_oldest") as producer:
            await producer.send(SAMPLES[:150])
            producer.skip(10)
            await producer.send(SAMPLES[160:170].tolist())
            await producer.flush(timeout=60)
        async with aclosing(client.events(after=0, stream="line-2")) as listened:
            async for event in listened:
                if event["kind"] == "blind":
                    break
        async with aclosing(client.watch("line-2", every=1)) as watched:
            hello = await anext(watched)
        return {
            "events": steady(events),
            "blindness": steady(event),
            "hello": hello,
            "status": steady(await client.get_stream("line-2")),
        }


def receive(socket, **wanted):
    """Return the next message that has these fields."""
    while not wanted.items() <= (message := json.loads(socket.recv(timeout=60))).items():
        pass
    return message


def use_sockets(url, http):
    http.put("/v1/streams/line-3", json={"model": "main"}).raise_for_status()
    base = url.replace("http", "ws", 1) + "/v1"
    with (
        connect(f"{base}/streams/line-3/watch?every=50", proxy=None) as watcher,
        connect(f"{base}/events/watch?after=0", proxy=None) as listener,
        connect(
            f"{base}/streams/line-3/ingest?producer=plc&reply=acks,estimates,events", proxy=None
        ) as socket,
    ):
        hello = receive(socket, type="hello")
        seen = {"hellos": [hello, receive(watcher, type="hello")]}
        socket.send(json.dumps({"values": dict(zip(hello["channels"], SAMPLES[0], strict=True))}))
        socket.send(json.dumps({"seq": 1, "samples": SAMPLES[1:50].tolist()}))
        socket.send(struct.pack("<Q", 40) + SAMPLES[40:150].astype("<f8").tobytes())
        seen["event"] = steady(receive(socket, type="event", kind="ready"))
        seen["ack"] = receive(socket, type="ack", next_seq=150)
        socket.send(json.dumps({"samples": [[None, *SAMPLES[150, 1:]]]}))
        seen["estimates"] = receive(socket, type="estimates", seq=150)
        seen["watched"] = receive(watcher, type="estimates", seq=150)
        seen["heard"] = steady(receive(listener, type="event", kind="ready", stream="line-3"))
        socket.send("not JSON")
        seen["error"] = receive(socket, type="error")["code"]
    http.put("/v1/models/balance", content=Path("balance.npz").read_bytes()).raise_for_status()
    http.put("/v1/streams/line-4", json={"model": "balance"}).raise_for_status()
    with connect(f"{base}/streams/line-4/ingest?reply=acks", proxy=None) as socket:
        socket.send(json.dumps({"u": [SAMPLES[0, 1]], "y": [SAMPLES[0, 3]]}))
        seen["inputs and outputs"] = [receive(socket, type="hello"), receive(socket)]
    with connect(f"{base}/streams/absent/ingest", proxy=None) as socket:
        seen["closed"] = [receive(socket, type="error")["code"]]
        refusal(ConnectionClosed, socket.recv, timeout=60)
        seen["closed"].append(socket.close_code)
    return seen


def use_routes(http):
    def get(path, **query):
        return http.get(path, params=query).raise_for_status()

    def act(action, **body):
        return steady(http.post(f"/v1/alarms/{alarm['id']}/{action}", json=body).raise_for_status().json())

    source = (HERE / "model.yaml").read_bytes()
    designed = http.put("/v1/models/designed", params={"wait": "true"}, content=source)
    (alarm,) = get("/v1/alarms", state="active", stream="line-1", kind="isolated", limit=5).json()["alarms"]
    Path("stream.csv").write_text(get("/v1/streams/line-1/samples", start=500).text)
    Path("alarm.csv").write_text(get(f"/v1/alarms/{alarm['id']}/samples").text)
    past = get("/v1/streams/line-1/estimates", start=599, end=600).json()
    refused = [http.get("/v1/streams/absent"), http.delete("/v1/models/main")]
    return {
        "pages": [get(path).status_code for path in ("/", "/docs", "/healthz", "/readyz", "/v1/whoami")],
        "designed": [
            designed.status_code,
            designed.json()["state"],
            get("/v1/models/designed").json()["step"],
        ],
        "source is kept": get("/v1/models/designed/source").content == source,
        "kernels": faultwave.Kernels.from_bytes(get("/v1/models/main/kernels").content).thresholds,
        "models": sorted(each["name"] for each in get("/v1/models").json()["models"]),
        "streams": sorted(each["name"] for each in get("/v1/streams").json()["streams"]),
        "examples": ["pipeline" in get("/v1/examples").text, "format:" in get("/v1/examples/pipeline").text],
        "past estimates": past,
        "alarm": steady(get(f"/v1/alarms/{alarm['id']}").json()),
        "actions": [
            act("acknowledge", by="Ada", comment="Seen"),
            act("shelve", seconds=600),
            act("unshelve"),
        ],
        "metrics": dict.fromkeys(
            (
                line.split()[2]
                for line in get("/metrics").text.splitlines()
                if line.startswith("# TYPE faultwave_")
            ),
            True,
        ),
        "refused": [
            [each.status_code, each.headers["content-type"], each.json()["code"]] for each in refused
        ],
        "deleted": [http.delete(path).status_code for path in ("/v1/streams/line-1", "/v1/models/designed")],
        "events": steady(get("/v1/events", stream="line-1", after=0, limit=100).json()["events"]),
    }


def read_downloads():
    blocks = read_recording(
        "stream.csv", KERNELS.channels, KERNELS.step, options=ReadOptions(), note=[].append
    )
    samples = np.concatenate([block.samples for block in blocks])
    times, values = next(iter(read_raw("alarm.csv", KERNELS.channels, options=ReadOptions(), note=[].append)))
    return {"stream": [samples.shape, samples[0], samples[-1]], "alarm": [times[0], values[0]]}


def main(url):
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as http:
        seen = {
            "design": design_and_simulate(),
            "kernels": handle_kernels(),
            "monitor": monitor_samples(),
            "blocking client": use_blocking_client(url),
            "client": asyncio.run(use_client(url)),
            "sockets": use_sockets(url, http),
            "routes": use_routes(http),
            "recordings": read_downloads(),
        }
    print(json.dumps(seen, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main(sys.argv[1])
