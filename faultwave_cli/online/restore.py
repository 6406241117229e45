"""`faultwave restore` puts a backup into a single service's data folder."""

from pathlib import Path
from typing import Annotated, Any

import typer

from faultwave_cli.online.settings import data_folder, with_settings
from faultwave_cli.output import JsonOption, print_json
from service.storage import backups


@with_settings(["data", "nats"])
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `faultwave backup` wrote.")],
    json: JsonOption = False,
    **options: Any,
) -> None:
    """Put a backup into a stopped service's data folder, and keep what it replaces."""
    folder = data_folder(options, for_cluster="nats account restore")
    restored = backups.restore(file, folder)
    replaced = restored.replaced and str(restored.replaced)
    if json:
        print_json({"data": str(folder), "next_event_id": restored.next_event_id, "replaced": replaced})
        return
    print(f"Restored {file} into {folder}. Event ids go on from {restored.next_event_id}.")
    if replaced:
        print(f"What was there before is in {replaced}. Delete it once you no longer need it.")
