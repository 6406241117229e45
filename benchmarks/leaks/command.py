"""`python -m benchmarks leaks`, and its options."""

import argparse
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.leaks.lines import DAY, Line, load_days, random_line, simulate_days
from benchmarks.leaks.report import print_table, print_worst
from benchmarks.leaks.trial import CALIBRATIONS, Outcome, try_balance, try_marching, write_day


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks leaks")
    parser.add_argument("--count", type=int, default=200, help="how many lines (200)")
    parser.add_argument(
        "--seed", type=int, default=0, help="of the first line; the others count up from it (0)"
    )
    parser.add_argument(
        "--calibration", choices=CALIBRATIONS, help="only on day 1's whole, or its steady start"
    )
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the simulated days here")
    parser.add_argument(
        "--worst", type=int, default=0, metavar="N", help="list the N worst lines in each respect"
    )
    parser.add_argument(
        "--export", type=Path, metavar="FOLDER", help="write each line's models and days here"
    )
    options = parser.parse_args(arguments)
    if options.count < 1 or options.seed < 0:
        parser.error("--count must be 1 or more, and --seed 0 or more")
    lines = [random_line(options.seed + index) for index in range(options.count)]
    marching: dict[str, list[Outcome]] = {}
    balance: dict[str, list[Outcome]] = {}
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        simulate_days(lines, cache)
        for line in lines:
            days = load_days(line, cache)
            if options.export:
                _export(line, cache, options.export / str(line.seed))
            for kind in [options.calibration] if options.calibration else CALIBRATIONS:
                marching.setdefault(f"Marching, {kind}", []).append(
                    try_marching(line, days, kind, Path(scratch))
                )
                balance.setdefault(f"Volume balance, {kind}", []).append(try_balance(line, days, kind))
    hours = [DAY * each.period / 3600 for each in lines]
    print(f"{len(lines)} lines, whose simulated days last from {min(hours):.2g} to {max(hours):.2g} h.")
    print("Each is calibrated on the whole of day 1, or on its steady start.\n")
    print_table(marching | balance)
    for title, outcomes in marching.items():
        print_worst(title, outcomes, options.worst)


def _export(line: Line, cache: Path, folder: Path) -> None:
    """Write files that the `faultwave` commands read."""
    folder.mkdir(parents=True, exist_ok=True)
    documents = {"model": line.sheet, "truth": line.truth.source}
    for number, (scenario, day) in enumerate(zip(line.days, load_days(line, cache), strict=True), start=1):
        documents[f"scenario{number}"] = {"format": 1} | scenario
        write_day(day, folder / f"day{number}.csv")
    for name, document in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(document, indent=1), encoding="utf-8")
