"""How long the command and the package take to start, beside an import of NumPy."""

import os
import resource
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks.figures import Figure

_PYTHON = (sys.executable, "-c")
_COMMANDS = {
    "numpy": (*_PYTHON, "import numpy"),
    "`faultwave --help`": (str(Path(sys.executable).with_name("faultwave")), "--help"),
    "`import faultwave`": (*_PYTHON, "import faultwave"),
    "`from faultwave import Monitor`": (*_PYTHON, "from faultwave import Monitor"),
}


def run() -> list[Figure]:
    rounds = [[_seconds(command) for command in _COMMANDS.values()] for _ in range(7)]
    numpy, *others = (median(column) for column in zip(*rounds, strict=True))
    return [
        Figure(name, seconds / numpy, "× `import numpy`", f"{seconds:.2f} s of CPU against {numpy:.2f} s")
        for name, seconds in zip(list(_COMMANDS)[1:], others, strict=True)
    ]


def _seconds(command: tuple[str, ...]) -> float:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    subprocess.run(
        command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    return used() - before
