"""Real nats-server processes on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

BINARY = shutil.which("nats-server", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


class Server:
    def __init__(self, folder, name, ports, routes, extra="", jetstream=""):
        self.name, self.process = name, None
        self.port, self.route_port, self.monitor_port = ports
        self.url = f"nats://127.0.0.1:{self.port}"
        lines = [
            f"server_name: {name}",
            f"listen: 127.0.0.1:{self.port}",
            f"http: 127.0.0.1:{self.monitor_port}",
        ]
        lines += [
            f'log_file: "{folder / name}.log"',
            f'jetstream {{store_dir: "{folder / name}"\n{jetstream}}}',
            extra,
        ]
        if len(routes) > 1:
            peers = ", ".join(f'"nats://127.0.0.1:{port}"' for port in routes)
            lines.append(f"cluster {{name: test, listen: 127.0.0.1:{self.route_port}, routes: [{peers}]}}")
        self.configuration = folder / f"{name}.conf"
        self.configuration.write_text("\n".join(lines))

    def start(self):
        self.process = subprocess.Popen([BINARY, "-c", self.configuration])

    def kill(self):
        self.process.kill()
        self.process.wait()

    def monitor(self, path):
        return httpx.get(f"http://127.0.0.1:{self.monitor_port}/{path}", trust_env=False, verify=False)

    def wait(self):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            try:
                if self.monitor("healthz").is_success:
                    return
            except httpx.TransportError:
                pass
            time.sleep(0.05)
        raise TimeoutError(f"{self.name} did not become healthy")


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


@contextmanager
def nats_servers(folder, count=1, extra="", jetstream=""):
    """`extra` is added to each server's configuration, and `jetstream` to that part of it."""
    folder.mkdir(parents=True, exist_ok=True)
    ports = free_ports(3 * count)
    servers = [
        Server(folder, f"n{k}", ports[3 * k : 3 * k + 3], ports[1::3], extra, jetstream) for k in range(count)
    ]
    with ExitStack() as stack:
        for server in servers:
            server.start()
            stack.callback(server.kill)
        for server in servers:
            server.wait()
        yield servers


def streams_of(server):
    """What a server says of each JetStream stream, by name."""
    accounts = server.monitor("jsz?streams=true&config=true").json()["account_details"]
    return {stream["name"]: stream for account in accounts for stream in account.get("stream_detail", [])}


def urls(servers):
    return ",".join(server.url for server in servers)
