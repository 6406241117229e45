"""The bridge's YAML file: the service, the buffer, and the sources with their tags."""

import pkgutil
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import YAMLError

from faultwave import FaultwaveError
from faultwave_cli.bridge import sources
from faultwave_cli.bridge.source import Source, Tag, path, secret
from kernels_offline.documents.expressions import count, positive
from kernels_offline.documents.values import Reader, child, flag, mapping, read, section, suggest, text
from kernels_offline.errors import ModelError

_HEARTBEAT = 1.0  # seconds
_MOST_READINGS = 10_000_000


@dataclass(frozen=True)
class ServiceConfig:
    """Where the readings go."""

    url: str
    token: str | None = field(default=None, repr=False)
    ca_file: Path | None = None


@dataclass(frozen=True)
class SourceConfig:
    """A source that is ready to connect, and its tags."""

    name: str
    source: Source
    tags: list[Tag]
    heartbeat: float


@dataclass(frozen=True)
class Config:
    """A whole file, checked."""

    service: ServiceConfig
    sources: list[SourceConfig]
    buffer_file: Path
    buffer_readings: int

    @property
    def streams(self) -> list[str]:
        return list(dict.fromkeys(tag.stream for source in self.sources for tag in source.tags))


def load_config(file: Path) -> Config:
    """Read and check a file. An error names the file and the key."""
    try:
        return _config(_parse(file.read_bytes()), file)
    except ModelError as error:
        raise FaultwaveError(f"{file}: {error}") from None


def _parse(content: bytes) -> object:
    try:
        return YAML(typ="safe", pure=True).load(content)
    except (YAMLError, ValueError, RecursionError) as error:
        # The parser's own message quotes the line, which may hold a password.
        mark = getattr(error, "problem_mark", None)
        problem = "a key is given twice" if isinstance(error, DuplicateKeyError) else "this is not valid YAML"
        raise ModelError(problem, f"line {mark.line + 1}" if mark else "") from None


def _config(document: object, file: Path) -> Config:
    folder = file.parent
    top = section(document, "", ("service", "buffer", "sources"), required=("service", "sources"))
    readers: dict[str, Reader] = {
        "url": text,
        "token": partial(secret, folder=folder),
        "ca_file": partial(path, folder=folder),
    }
    given = {"url": top["service"]} if isinstance(top["service"], str) else top["service"]
    service = ServiceConfig(**read(given, "service", readers, required=["url"]))
    buffer = read(top.get("buffer"), "buffer", {"file": text, "readings": count})
    if buffer.get("readings") == 0:
        raise ModelError("must be at least 1", "buffer.readings")
    found = [_source(name, each, folder) for name, each in mapping(top["sources"], "sources").items()]
    if not found:
        raise ModelError("name at least one source", "sources")
    fed: dict[tuple[str, str], Tag] = {}
    for tag in (tag for source in found for tag in source.tags):
        if (first := fed.setdefault((tag.stream, tag.channel), tag)) is not tag:
            raise ModelError(f"this channel already has a tag, at {first.key}", tag.key)
    buffer_file = folder / Path(buffer.get("file", f"{file.stem}.buffer")).expanduser()
    return Config(service, found, buffer_file, buffer.get("readings", _MOST_READINGS))


def _source(name: str, value: object, folder: Path) -> SourceConfig:
    key = child("sources", name)
    options = mapping(value, key)
    kinds = [module.name for module in pkgutil.iter_modules(sources.__path__) if module.name[0] != "_"]
    if (kind := options.pop("type", None)) not in kinds:
        raise ModelError(f"give the kind of source; {suggest(str(kind or ''), kinds)}", child(key, "type"))
    heartbeat = positive(options.pop("heartbeat", _HEARTBEAT), child(key, "heartbeat"))
    streams = child(key, "streams")
    tags = [
        _tag(stream, channel, address, f"{streams}.{stream}.{channel}")
        for stream, channels in mapping(options.pop("streams", None), streams).items()
        for channel, address in mapping(channels, child(streams, stream)).items()
    ]
    if not tags:
        raise ModelError("this key is required; write `STREAM: {CHANNEL: TAG}` under it", streams)
    try:
        module = import_module(f"{sources.__name__}.{kind}")
    except ModuleNotFoundError as error:
        raise FaultwaveError(
            f"A source of the type {kind} needs the extra `bridge`, since {error.name} is missing. "
            "Install it from Faultwave's folder: pip install '.[bridge]'"
        ) from None
    return SourceConfig(name, module.configure(options, key, tags, folder), tags, heartbeat)


def _tag(stream: str, channel: str, value: object, key: str) -> Tag:
    if not isinstance(value, dict):
        return Tag(stream, channel, key, text(value, key))
    address = mapping(value, key)
    shared: dict[str, Any] = {
        name: reader(given, child(key, name))
        for name, reader in (("unit", text), ("on_change", flag))
        if (given := address.pop(name, None)) is not None
    }
    return Tag(stream, channel, key, address, **shared)
