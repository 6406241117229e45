"""`faultwave migrate` copies a single service's data into NATS."""

import asyncio
from dataclasses import asdict
from typing import Any

from faultwave import FaultwaveError
from faultwave_cli.online.settings import with_settings
from faultwave_cli.output import JsonOption, messages, print_json
from service.cluster import require_extra
from service.settings import Settings, read_settings


@with_settings(name for name in Settings.model_fields if name == "data" or name.startswith("nats"))
def migrate(json: JsonOption = False, **options: Any) -> None:
    """Copy a stopped service's data folder into an empty NATS, for a cluster to go on from."""
    settings = read_settings(**options)
    if not settings.nats:
        raise FaultwaveError("Give --nats the URL of the NATS servers to copy to.")
    require_extra()
    from service.cluster import migration

    copied = asdict(asyncio.run(migration.migrate(settings, messages.print)))
    if json:
        print_json(copied)
    else:
        counts = ", ".join(f"{what} {count:,}" for what, count in copied.items())
        print(f"Copied: {counts}. {settings.data} is unchanged. Now start `faultwave serve --nats`.")
