"""`faultwave migrate` copies a single service's data, or another NATS's, into NATS."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any

import typer

from faultwave import FaultwaveError
from faultwave_cli.online.settings import with_settings
from faultwave_cli.output import JsonOption, messages, print_json
from service.cluster import require_extra
from service.settings import Settings, read_settings

_FOR_NODES = ("nats_capacity", "nats_store", "nats_lost_store")

FromNatsOption = Annotated[
    str | None,
    typer.Option(
        "--from-nats",
        envvar="FAULTWAVE_FROM_NATS",
        metavar="VALUE",
        help="Copy from these NATS servers, not from the data folder. The --nats-* options serve for both.",
    ),
]


@with_settings(
    name for name in Settings.model_fields if name.startswith(("data", "nats")) and name not in _FOR_NODES
)
def migrate(json: JsonOption = False, from_nats: FromNatsOption = None, **options: Any) -> None:
    """Copy a stopped service's data folder, or another NATS, into an empty NATS, for a cluster to go on
    from.
    """
    settings = read_settings(**options)
    if not settings.nats:
        raise FaultwaveError("Give --nats the URL of the NATS servers to copy to.")
    require_extra()
    from service.cluster import migration

    if from_nats:
        try:
            old = read_settings(**options | {"nats": from_nats})
        except FaultwaveError as error:
            raise FaultwaveError(str(error).replace("--nats", "--from-nats", 1)) from None
        source, work = "The old NATS", migration.migrate_nats(old, settings, messages.print)
    else:
        source, work = str(settings.data), migration.migrate(settings, messages.print)
    copied = asdict(asyncio.run(work))
    if json:
        print_json(copied)
    else:
        counts = ", ".join(f"{what} {count:,}" for what, count in copied.items())
        print(f"Copied: {counts}. {source} is unchanged. Now start `faultwave serve --nats`.")
