"""`faultwave backup` copies a single service's database to a file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from faultwave_cli.online.settings import data_folder, with_settings
from faultwave_cli.output import JsonOption, print_json
from service.storage import backups


@with_settings(["data", "nats"])
def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, which must be new.")],
    json: JsonOption = False,
    **options: Any,
) -> None:
    """Copy a service's models, streams, samples and events to a file. The service may be running."""
    folder = data_folder(options, for_cluster="nats account backup")
    backups.back_up(folder, file)
    size = file.stat().st_size
    if json:
        print_json({"file": str(file), "bytes": size})
    else:
        print(f"Backed up {folder} to {file} ({size / 1e6:,.1f} MB). `faultwave restore` puts it back.")
