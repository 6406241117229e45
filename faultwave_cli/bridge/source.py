"""The interface between the bridge and a source of tags.

A kind of source is one module in `sources`, with a function

    def configure(options: dict[str, Any], key: str, tags: Sequence[Tag], folder: Path) -> Source

`options` is the source's section of the file, less the keys that all sources share, and `key` is its dotted
name for errors. The function checks those options and each tag's `address`, and connects to nothing.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from faultwave import FaultwaveError
from kernels_offline.documents.values import child, section, text
from kernels_offline.errors import ModelError


class SourceError(FaultwaveError):
    """A source cannot be reached, or was lost. The message gives the cause, and holds no secret."""


@dataclass(frozen=True, eq=False)
class Tag:
    """One of a source's signals, and the channel that it feeds."""

    stream: str
    channel: str
    key: str  # its dotted name in the file, for errors
    # Where the source finds it: a text, or a mapping without the keys that all tags share.
    address: str | dict[str, Any] = field(repr=False)
    unit: str | None = None  # as the file gives it
    on_change: bool | None = None  # whether it is reported only on change; None leaves that to the source


class Sink(Protocol):
    """Takes what a source learns. No method waits, and a reading is on disk when its call returns.

    Times are Unix seconds by the source's clock. A value of None has a bad quality.
    """

    heartbeat: float  # the seconds between a source's calls of `alive`

    def connected(self) -> None:
        """The connection stands, and the tags are subscribed to."""

    def reading(self, tag: Tag, value: float | None, time: float | None = None, cause: str = "") -> None:
        """The tag had this value at this time, or on arrival without one. `cause` explains a bad quality."""

    def history(self, tag: Tag, value: float | None, time: float) -> None:
        """A reading from the source's own store, which says nothing of the tag's present value."""

    def standing(self, tag: Tag, value: float | None, since: float | None = None) -> None:
        """The value that the tag was found with, which may be old. It counts only from the next `alive`."""

    def alive(self, tags: Iterable[Tag], time: float | None = None) -> None:
        """These tags are reported on change, and each change up to this time has been reported.

        So their last values still stood then. Without a time, the source has just proved to be alive.
        """

    def lost(self, tags: Iterable[Tag], cause: str) -> None:
        """These tags may change unseen from now on, so their last values stand no longer."""

    def refused(self, tag: Tag, cause: str) -> None:
        """The tag cannot be found, or what came for it cannot be read. Its last value stands no longer."""

    def unit(self, tag: Tag, unit: str) -> None:
        """The source gives the tag in this unit."""


class Source(Protocol):
    """A server that has tags."""

    async def run(self, sink: Sink, trial: bool) -> None:
        """Connect once, and report to the sink until cancelled. Raise `SourceError` if the connection fails.

        The bridge then takes all the tags as lost, and calls this again. A `trial` is a run of `--check`,
        which must not disturb a bridge that is running with the same file.
        """


def path(value: object, key: str, folder: Path) -> Path:
    """Read the name of a file that exists. It counts from the configuration's folder."""
    file = folder / Path(text(value, key)).expanduser()
    if not file.is_file():
        raise ModelError(f"there is no file {file}", key)
    return file


def secret(value: object, key: str, folder: Path) -> str:
    """Read a secret: the text itself, `{env: NAME}` or `{file: PATH}`. No error shows the secret."""
    if isinstance(value, str):
        return value
    if not isinstance(value, dict) or len(value) != 1 or not value.keys() <= {"env", "file"}:
        raise ModelError("expected text in quotes, {env: NAME} or {file: PATH}", key)
    given = section(value, key, ("env", "file"), required=value)
    if "env" in given:
        if not (found := os.environ.get(name := text(given["env"], child(key, "env")))):
            raise ModelError(f"the environment variable {name} is not set", key)
        return found
    file = path(given["file"], child(key, "file"), folder)
    try:
        return file.read_text("utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        raise ModelError(
            f"cannot read {file}: {getattr(error, 'strerror', 'it is not UTF-8')}", key
        ) from None
