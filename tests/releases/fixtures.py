"""Making a release's fixtures. `pin.py` runs this module inside a copy of that release's code."""

import lzma
import socket
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import faultwave
import kernels_offline
from tests.releases import running, surface
from tests.releases.pinned import write


def make_files(release):
    """Design the kernels, simulate the samples, and record what a monitor makes of them."""
    model = kernels_offline.load_model(release / "model.yaml")
    kernels_offline.design(model).save(release / "kernels.npz")
    np.save(release / "samples.npy", kernels_offline.simulate(model, release / "scenario.yaml").samples)
    write(release / "monitor.json.xz", running.monitor_samples(release))


def make_store(release, store, folder):
    """Run the streams part of the way, acknowledge the leak, kill the service, and pack what it left."""
    with running.serving(store, folder) as http:
        for name, file in {"designed": "model.yaml", "uploaded": "kernels.npz"}.items():
            http.put(f"/v1/models/{name}?wait=true", content=(release / file).read_bytes()).raise_for_status()
        for name, stream in running.streams_of(release).items():
            http.put(f"/v1/streams/{name}", json=stream["settings"]).raise_for_status()
            running.send(http, name, stream["samples"][: stream["killed_at"]], start=0)
        (alarm,) = running.get(http, "/v1/alarms", stream="confirmed", kind="isolated")["alarms"]
        note = {"by": "Ada", "comment": "A crew is on its way."}
        http.post(f"/v1/alarms/{alarm['id']}/acknowledge", json=note).raise_for_status()
    with tarfile.open(release / f"{store}.tar.xz", "w:xz") as archive:
        archive.add(folder / running.STORES[store], running.STORES[store], filter=_anonymous)


def _anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def check_privacy(release, scratch):
    """Refuse fixtures that hold the name of the machine that made them, or one of its paths."""
    private = [str(path) for path in (release.parents[1], scratch, Path.cwd(), sys.prefix)]
    private += [socket.gethostname()] if len(socket.gethostname()) > 4 else []  # Short ones occur by chance.
    for path in filter(Path.is_file, release.iterdir()):
        content = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        if found := [text for text in private if text.encode() in content]:
            raise SystemExit(f"{path.name} holds {found[0]!r}, so it must not be committed.")


def make(release, scratch):
    """Make all the fixtures. `surface.json` comes last, and so marks a release as completely pinned."""

    def new_folder():
        return Path(tempfile.mkdtemp(dir=scratch))

    if Path(faultwave.__file__).resolve().parents[1] != Path.cwd():
        raise SystemExit("The imported faultwave is not that of the release. Use pin.py.")
    make_files(release)
    for store in running.STORES:
        make_store(release, store, new_folder())
        write(release / f"{store}.json.xz", running.continue_store(release, store, new_folder()))
    with running.serving("sqlite", new_folder()) as http:
        write(release / "program.json", running.run_program(release, http, new_folder()))
        routes = surface.routes(http)
    commands = surface.commands(surface.command_names(scratch), scratch)
    check_privacy(release, scratch)
    listing = {"exports": surface.exports(release), "commands": commands, "routes": routes}
    write(release / "surface.json", listing)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        make(Path(sys.argv[1]), Path(temporary))
