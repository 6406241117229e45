"""Runs the `faultwave` command in this process."""

import contextlib
import io
from dataclasses import dataclass

from faultwave_cli.main import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str


def faultwave(*arguments):
    out, err = io.StringIO(), io.StringIO()
    code = 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Outcome(code, out.getvalue(), err.getvalue())
