"""Writing a file so that it appears whole or not at all, and never over an input."""

import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal

from faultwave.errors import FaultwaveError

_PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_DESCRIPTORS = {"/dev/stdout": 1, "/dev/stderr": 2, "/dev/fd/1": 1, "/dev/fd/2": 2}


@contextmanager
def atomic_write(path: str | os.PathLike[str], mode: Literal["w", "wb"] = "w") -> Iterator[IO[Any]]:
    """Yield a stream whose content replaces `path` once the block has ended without an error.

    Text is UTF-8 with line ends left as written. A link is followed, and a file that is replaced keeps its
    permissions. Devices and pipes cannot be replaced, so they are written directly.
    """
    path = Path(path)
    text: dict[str, Any] = {} if mode == "wb" else {"encoding": "utf-8", "newline": ""}
    if path.is_dir():
        raise FaultwaveError(f"{path} is a folder. Give the name of a file to write.")
    if (descriptor := _DESCRIPTORS.get(path.as_posix())) is not None:
        # Opening it by name would empty a file that the shell is appending to.
        with open(descriptor, mode, closefd=False, **text) as stream:
            yield stream
    elif path.exists() and not path.is_file():
        with path.open(mode, **text) as stream:
            yield stream
    else:
        with _draft_of(path) as draft, draft.open(mode, **text) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    if target.exists() and not os.access(target, os.W_OK):
        raise FaultwaveError(f"Cannot write {path}: it is read-only. Choose another name.")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise FaultwaveError(
            f"Cannot write {path}: {error.strerror}. Check that {target.parent} exists and is writable."
        ) from error
    try:
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        yield draft
        try:
            draft.replace(target)
        except PermissionError as error:  # Windows does not replace a file that is open
            raise FaultwaveError(
                f"Cannot replace {path}: {error.strerror}. Close any program that has it open, "
                "or choose another name."
            ) from error
    finally:
        draft.unlink(missing_ok=True)


def same_file(a: str | Path, b: str | Path) -> bool:
    """Both exist and are one file, through whatever links."""
    return Path(a).exists() and Path(b).exists() and Path(a).samefile(b)


def same_target(a: str | Path, b: str | Path) -> bool:
    """Writing to one would write to the other, whether or not they exist yet."""
    return same_file(a, b) or os.path.realpath(a) == os.path.realpath(b)


def refuse_overwrite(
    inputs: Mapping[str, str | os.PathLike[str] | None], outputs: Mapping[str, str | os.PathLike[str] | None]
) -> None:
    """Raise an error if an output is the same file as an input or as another output.

    The keys name the files in the error. An input that does not exist, such as the name of a bundled example,
    has nothing to lose, and neither has a terminal or the null device.
    """
    taken = {role: Path(path) for role, path in inputs.items() if path and Path(path).exists()}
    for label, given in outputs.items():
        if not given or (path := Path(given)).is_char_device():
            continue
        for role, other in taken.items():
            if same_target(path, other):
                raise FaultwaveError(f"{label} {path} would overwrite {role}. Choose another name.")
        taken[label] = path


def picture_format(path: Path) -> str:
    """Return the format that a picture's name asks for, which is PNG if it has no suffix."""
    if (suffix := path.suffix.removeprefix(".").lower() or "png") not in _PICTURE_FORMATS:
        raise FaultwaveError(f"Cannot draw {path}. End its name in .{', .'.join(_PICTURE_FORMATS)}.")
    return suffix
