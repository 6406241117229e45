"""Running a service as a user does, and recording what it says.

The script that pins a release and the tests both use these functions, so a release and today's code are
asked exactly the same questions. They use only the commands, the routes and the sockets.
"""

import csv
import json
import os
import struct
import subprocess
import sys
import tarfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import numpy as np
from ruamel.yaml import YAML
from websockets.sync.client import connect

import faultwave
from tests.nats_servers import nats_servers, urls

# Each kind of store, with the subfolder that holds its files. For NATS, that is the test server's name.
STORES = {"sqlite": "data", "jetstream": "n0"}
PATIENCE = 120  # seconds
_FRAME_ROWS = 40


def environment():
    """Give a subprocess the same code as this process, and none of the developer's own settings."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("FAULTWAVE_")}
    return kept | {"PYTHONPATH": str(Path(faultwave.__file__).parents[1]), "OPENBLAS_NUM_THREADS": "1"}


def run_python(*arguments, folder, **variables):
    """Run Python in that folder, and return the JSON that it prints."""
    output = subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=environment() | variables, timeout=PATIENCE
    )
    return json.loads(output)


@contextmanager
def serving(store, folder):
    """Serve the store in that folder, and yield an HTTP client. At the end, all is killed without warning."""
    # However old a pinned store is, nothing in it expires, since all is kept that is younger than
    # September 2001. However slow the machine is, no stream goes stale.
    long = str(round(time.time() - 1e9))
    options = ["--retention", long, "--alarm-retention", long, "--stale-after", long]
    with ExitStack() as stack:
        if store == "jetstream":
            options += ["--nats", urls(stack.enter_context(nats_servers(folder)))]
        else:
            options += ["--data", str(folder / STORES[store])]
        command = [sys.executable, "-m", "faultwave_cli", "serve", "--json", "--port", "0", *options]
        process = subprocess.Popen(command, cwd=folder, env=environment(), stdout=subprocess.PIPE, text=True)
        stack.enter_context(process)
        stack.callback(process.kill)
        url = _announcement(process)["url"]
        yield stack.enter_context(httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False))


def _announcement(process):
    """Read the JSON document, of one line or several, that a service prints once it is ready."""
    text = ""
    for line in process.stdout:
        text += line
        if text.count("{") == text.count("}") > 0:
            return json.loads(text)
    raise RuntimeError("The service ended before it was ready. Its standard error says why.")


def get(http, path, **query):
    """Return the JSON answer to a request that must succeed."""
    return http.get(path, params=query).raise_for_status().json()


def run_program(release, http, folder):
    """Run a release's user program against that service, and return what it saw."""
    return run_python(release / "program.py", str(http.base_url).rstrip("/"), folder=folder)


def streams_of(release):
    """Return the streams of a release's stores by name, each with all the `samples` that it is to get."""
    streams = YAML(typ="safe").load(release / "streams.yaml")
    for stream in streams.values():
        stream["samples"] = np.load(release / "samples.npy")
        stream["samples"][slice(*stream["missing"]), 1] = np.nan
    return streams


def send(http, name, samples, start, frame_rows=_FRAME_ROWS):
    """Send the samples from `start` on, a frame for each commit. Return all the messages that came back."""
    url = http.base_url.copy_with(scheme="ws").join(f"/v1/streams/{name}/ingest")
    with connect(f"{url}?producer=plc&reply=acks,estimates,events", proxy=None) as socket:
        messages = [json.loads(socket.recv(PATIENCE))]
        for seq in range(start, len(samples), frame_rows):
            rows = samples[seq : seq + frame_rows]
            socket.send(struct.pack("<Q", seq) + rows.astype("<f8").tobytes())
            while (messages[-1]["type"], messages[-1].get("next_seq")) != ("ack", seq + len(rows)):
                messages.append(json.loads(socket.recv(PATIENCE)))
                if messages[-1]["type"] == "error":
                    raise RuntimeError(f"The service refused the samples of {name}: {messages[-1]}")
    return messages


def continue_store(release, store, folder):
    """Open a copy of a pinned store, send the rest of each stream, and return all that the service said."""
    with tarfile.open(release / f"{store}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    streams = streams_of(release)
    with serving(store, folder) as http:
        seen = {"opened": _state(http), "sockets": {}, "past estimates": {}}
        seen["samples"] = {name: _columns(http, f"/v1/streams/{name}/samples") for name in streams}
        seen["recordings"] = {
            str(alarm["id"]): _columns(http, f"/v1/alarms/{alarm['id']}/samples")
            for alarm in seen["opened"]["alarms"]
        }
        seen["source"] = http.get("/v1/models/designed/source").raise_for_status().text
        for name, stream in streams.items():
            # A producer that missed the last acknowledgement sends some samples a second time.
            messages = send(http, name, stream["samples"], stream["killed_at"] - 5, frame_rows=200)
            seen["sockets"][name] = {
                "hello": messages[0],
                "events": [each for each in messages if each["type"] == "event"],
                "estimates": _rows(each for each in messages if each["type"] == "estimates"),
            }
            seen["past estimates"][name] = _rows(_past_estimates(http, name))
        seen["continued"] = _state(http)
    return seen


def _state(http):
    """Ask for the models, streams, events and alarms, without what is worded for people or is fleeting."""
    statuses = get(http, "/v1/streams")["streams"]
    alarms = get(http, "/v1/alarms", state="all")["alarms"]
    return {
        "models": {each["name"]: without(each, "progress") for each in get(http, "/v1/models")["models"]},
        "streams": {each["name"]: without(each, "lag", "connected") for each in statuses},
        "events": get(http, "/v1/events")["events"],
        "alarms": [without(each, "summary") for each in alarms],
    }


def without(document, *keys):
    """Return a copy of a mapping that lacks these keys."""
    return {key: value for key, value in document.items() if key not in keys}


def _columns(http, path):
    """Download a CSV as columns by name, with None for a missing value."""
    header, *rows = csv.reader(http.get(path).raise_for_status().text.splitlines())
    return {name: [_cell(row[index]) for row in rows] for index, name in enumerate(header)}


def _cell(text):
    try:
        return None if text.lower() in ("", "nan") else float(text)
    except ValueError:  # A later release may add a column of words.
        return text


def _past_estimates(http, name):
    start = 0
    while (page := get(http, f"/v1/streams/{name}/estimates", start=start))["estimates"]:
        yield from page["estimates"]
        start = page["next_seq"]


def _rows(messages):
    """Join estimates messages into one table, since a service may cut them wherever it likes."""
    table = {"seq": [], "values": [], "exceeds": [], "quality": [], "ratios": []}
    for message in messages:
        message = message | {"seq": range(message["seq"], message["seq"] + len(message["values"]))}
        for key, column in table.items():
            column.extend(message[key])
    return table


def monitor_samples(release):
    """Run a monitor with a release's kernel file over its samples, and return the results as JSON values."""
    monitor = faultwave.Monitor(faultwave.Kernels.load(release / "kernels.npz"))
    result = monitor.push(streams_of(release)["confirmed"]["samples"])
    return {
        "events": result.events,
        "quality": result.quality.tolist(),
        "exceeds": result.exceeds.tolist(),
        "estimates": np.where(np.isnan(result.estimates), None, result.estimates).tolist(),
        "ratios": np.where(np.isnan(result.ratios), None, result.ratios).tolist(),
    }
