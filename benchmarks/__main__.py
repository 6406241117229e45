import os
import platform
import sys
from importlib import import_module

import numpy as np

from benchmarks.figures import show

PARTS = ("library", "startup", "history", "serving", "storage", "cluster", "tolerances")

if __name__ == "__main__":
    if sys.argv[1:2] == ["leaks"]:  # it has options and a table of its own
        sys.exit(import_module("benchmarks.leaks.command").main(sys.argv[2:]))
    if unknown := {each for each in sys.argv[1:] if not each.startswith("serving:")}.difference(PARTS):
        sys.exit(f"There is no benchmark {min(unknown)}. Choose from {', '.join(PARTS)}, or leaks alone.")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}\n")
    for part in sys.argv[1:] or PARTS:
        name, *sections = part.split(":")  # such as serving:gateway:thousand
        show(import_module(f"benchmarks.{name}").run(*sections))
