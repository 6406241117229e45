"""A real `faultwave serve` process, driven without an event loop."""

import json
import select
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from websockets.sync.client import connect

from tests.service.support import PATIENCE, binary, small_kernels

WIDE = {"width": 1280, "height": 800}
NARROW = {"width": 360, "height": 740}
AXE = Path(__file__).parents[1] / "peers/node_modules/axe-core/axe.min.js"


class Service:
    def __init__(self, data):
        self.data, self.url, self.process = data, "http://127.0.0.1:0", None
        self.api = httpx.Client(timeout=PATIENCE, trust_env=False, verify=False)

    def start(self, *options):
        command = [Path(sys.executable).with_name("faultwave"), "serve", "--json", "--data", self.data]
        command += ["--port", self.url.rpartition(":")[2], "--stale-after", "1000", *options]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0)
        said = b""
        while not said.rstrip().endswith(b"}"):
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "the service did not start"
            said += (more := self.process.stdout.read(4096))
            assert more, "the service ended"
        self.api.base_url = self.url = json.loads(said)["url"]

    def stop(self):
        with self.process:
            self.process.kill()

    def restart(self, *options):
        """On the same port, with the same data."""
        self.stop()
        self.start(*options)

    def create(self, *streams, kernels=None):
        self.api.put("/v1/models/m", content=(kernels or small_kernels()).to_bytes()).raise_for_status()
        for stream in streams:
            self.api.put(f"/v1/streams/{stream}", json={"model": "m"}).raise_for_status()

    def feed(self, stream, samples):
        """Returns once the samples are stored."""
        url = f"{self.url.replace('http', 'ws', 1)}/v1/streams/{stream}/ingest?reply=acks&producer=feed"
        headers = {name: value for name, value in self.api.headers.items() if name == "authorization"}
        with connect(url, proxy=None, additional_headers=headers) as socket:
            seq = json.loads(socket.recv(PATIENCE))["next_seq"]
            socket.send(binary(seq, samples))
            while (reply := json.loads(socket.recv(PATIENCE))).get("next_seq") != seq + len(samples):
                assert reply["type"] == "ack", reply


def fits(page):
    """Whether the page needs no sideways scrolling."""
    return page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def serious_findings(page):
    """The serious and critical faults of accessibility that axe-core finds in the page as it now stands."""
    if not AXE.exists():
        pytest.skip("axe-core is not installed: run `make test-pages`")
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text())  # the page's content policy would refuse a script element
    violations = page.evaluate("axe.run({resultTypes: ['violations']}).then((found) => found.violations)")
    return [
        f"{violation['id']}: {node['html']} {node['failureSummary']}"
        for violation in violations
        for node in violation["nodes"]
        if node["impact"] in ("serious", "critical")
    ]
