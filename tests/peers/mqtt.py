"""Debian's mosquitto on loopback, and Sparkplug payloads from npm's sparkplug-payload."""

import asyncio
import base64
import getpass
import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import aiomqtt
import pytest

from tests.service.support import PATIENCE

_PEERS = Path(__file__).parent


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin") or pytest.skip(f"no {name}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mosquitto:
    """A broker that can be killed and started again on the same port."""

    def __init__(self, folder):
        self.port, self.process, self._file = free_port(), None, folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.settings = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 100000"

    async def start(self):
        self._file.write_text(
            f"user {getpass.getuser()}\nlog_dest none\nset_tcp_nodelay true\n{self.settings}\n"
        )
        self.process = await asyncio.create_subprocess_exec(program("mosquitto"), "-c", self._file)
        async with asyncio.timeout(PATIENCE):
            while True:
                try:
                    return (await asyncio.open_connection("127.0.0.1", self.port))[1].close()
                except OSError:
                    await asyncio.sleep(0.02)

    async def kill(self):
        if self.process and self.process.returncode is None:
            self.process.kill()
            await self.process.wait()

    def client(self, **options):
        return aiomqtt.Client("127.0.0.1", self.port, **options)


def _tahu(payloads):
    if not (_PEERS / "node_modules/sparkplug-payload").is_dir():
        pytest.skip("make test-bridge installs sparkplug-payload")
    command = [program("node"), _PEERS / "sparkplug-encode.js"]
    return json.loads(subprocess.check_output(command, input=json.dumps(payloads).encode()))


def encode_sparkplug(payloads):
    return [base64.b64decode(each) for each in _tahu(payloads)]


def decode_sparkplug(content):
    return _tahu([base64.b64encode(content).decode()])[0]
