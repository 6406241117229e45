"""Pin a release: `python tests/releases/pin.py COMMIT`.

The script takes that commit from git, and has its code make the fixtures in a folder named after it.
README.md, beside this file, says what they are.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
FIRST_RELEASE = HERE / "92239dd"
INPUTS = ("model.yaml", "scenario.yaml", "streams.yaml", "program.py")


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=HERE.parents[1])


def pin(commit):
    """Unpack the commit, add today's recording tools to it, and run them there."""
    release = HERE / git("rev-parse", "--short=7", f"{commit}^{{commit}}").decode().strip()
    if (release / "surface.json").exists():
        raise SystemExit(f"The release {release.name} is pinned already, and its fixtures stay as they are.")
    release.mkdir(exist_ok=True)
    for name in INPUTS:
        if not (release / name).exists():
            shutil.copy(FIRST_RELEASE / name, release)
    with tempfile.TemporaryDirectory() as checkout:
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as archive:
            archive.extractall(checkout, filter="data")
        shutil.copytree(HERE, Path(checkout, "tests", "releases"), dirs_exist_ok=True)
        shutil.copy(HERE.parent / "nats_servers.py", Path(checkout, "tests"))
        command = [sys.executable, "-m", "tests.releases.fixtures", release]
        subprocess.run(command, cwd=checkout, env=os.environ | {"PYTHONPATH": checkout}, check=True)
    print(f"Pinned {release.name}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Make the fixtures that pin a release.")
    parser.add_argument("commit", help="The release's commit or tag.")
    pin(parser.parse_args().commit)
