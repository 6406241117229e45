"""Runs `opcua-server.mjs`, and changes its values."""

import json
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TAGS = ["H_in", "Q_in", "H_out", "Q_out"]


class OpcUaServer:
    """node-opcua on a loopback port, which it keeps when it is started again."""

    def __init__(self, folder):
        if not shutil.which("node") or not (HERE / "node_modules" / "node-opcua").is_dir():
            pytest.skip("node-opcua is not installed; make test-bridge installs it")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.folder, self.url = folder, f"opc.tcp://127.0.0.1:{self.port}"
        self.certificate = folder / "own" / "certs" / "certificate.pem"

    def start(self):
        command = ["node", HERE / "opcua-server.mjs", self.folder, str(self.port), *TAGS]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._wait_for("ready")

    def kill(self):
        with self.process:
            self.process.kill()

    def change(self, *changes):
        """Each change has a `tag` and a `value`, and may have a `time` and the name of a `status`."""
        print(json.dumps(changes), file=self.process.stdin, flush=True)
        self._wait_for("done")

    def _wait_for(self, word):
        assert f"{word}\n" in self.process.stdout, "the OPC UA server has ended"
