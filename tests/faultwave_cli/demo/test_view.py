"""The dashboard's address stays in view, however much the demo prints."""

import io

import pytest
from rich.console import Console
from rich.table import Table

from faultwave_cli.demo import view


@pytest.mark.parametrize("terminal", [False, True])
def test_the_address_is_on_the_last_screen(terminal, monkeypatch):
    output = io.StringIO()
    console = Console(file=output, force_terminal=terminal, height=20, _environ={"TERM": "xterm"})
    monkeypatch.setattr(view, "results", console)
    table = Table("Taller than the screen")
    for _ in range(40):
        table.add_row("row")
    with view.Screen(quiet=False, url="http://127.0.0.1:8000") as screen:
        screen.show("plant", table)
        for _ in range(100):
            screen.print("line", "")
        assert "http://127.0.0.1:8000/" in "".join(output.getvalue().splitlines()[-20:])
