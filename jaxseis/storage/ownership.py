"""Which files a command may replace: never its inputs, and other files only if they are its own or with permission.

A file counts as jaxseis's own while it still has the checksum that was recorded when it was written.
"""

import hashlib
import os
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from jaxseis.core.errors import InputError, listed

Identity = tuple[int, int] | str

_PNG_END, _PNG_KEYWORD = 12, b"jaxseis sha256\0"  # the bytes of the last chunk; the name of our text chunk


class _Files(NamedTuple):
    """The files that the running command reads, and the existing ones that it will replace."""

    inputs: dict[Identity, Path]
    outputs: set[Identity]


_COMMAND: ContextVar[_Files | None] = ContextVar("command", default=None)


def _identity(path: Path) -> Identity:
    """A value that is equal for all names of a file, such as links or other letter case. Some drives have no inodes."""
    try:
        status = path.stat()
    except OSError:
        return str(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def _input_error(path: Path) -> InputError:
    return InputError(
        f"{path} is an input of this run, and an output would replace it; choose another path for the output"
    )


@contextmanager
def protecting_inputs(known: Iterable[str] = ()) -> Iterator[Collection[Path]]:
    """Within this block no file that is read, and none of the ``known`` inputs, can be replaced. Yields all of them."""
    files = _COMMAND.get() or _Files({}, set())
    token = _COMMAND.set(files)
    try:
        files.inputs.update((_identity(path), path) for path in map(Path, known) if os.path.lexists(path))
        yield files.inputs.values()
    finally:
        _COMMAND.reset(token)


def note_input(path: Path) -> None:
    if files := _COMMAND.get():
        if (identity := _identity(path)) in files.outputs:
            raise _input_error(path)
        files.inputs[identity] = path.resolve()


def is_input(path: Path) -> bool:
    return bool((files := _COMMAND.get()) and _identity(path) in files.inputs)


def refuse_existing(paths: Iterable[Path], overwrite: bool, own: Collection[str] = (), remedy: str = "") -> None:
    """Raise an error if writing these files would destroy one. ``own`` names the files that need no permission."""
    existing = [path for path in paths if os.path.lexists(path)]
    for path in existing:
        if is_input(path):
            raise _input_error(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder, so a file of that name cannot be written")
    if not overwrite and (others := [path for path in existing if path.name not in own]):
        more = f" (and so do {listed(path.name for path in others[1:])})" if others[1:] else ""
        them = "them" if others[1:] else "it"
        raise InputError(
            f"{others[0]} already exists{more}; {remedy}choose another output path, or replace {them} with --overwrite"
        )
    if files := _COMMAND.get():
        files.outputs.update(map(_identity, existing))


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_checksum(path: Path) -> str | None:
    """The checksum of a file, or None if it cannot be read."""
    try:
        return checksum(path.read_bytes()) if path.is_file() else None
    except OSError:
        return None


def with_checksum(png: bytes) -> bytes:
    """An image that carries its own checksum in a text chunk, for a folder that has no list of checksums."""
    text = b"tEXt" + _PNG_KEYWORD + checksum(png).encode()
    return png[:-_PNG_END] + (len(text) - 4).to_bytes(4) + text + zlib.crc32(text).to_bytes(4) + png[-_PNG_END:]


def is_own_image(path: Path) -> bool:
    """Whether ``with_checksum`` made this file, and nothing has changed it."""
    try:
        content = path.read_bytes() if path.is_file() else b""
    except OSError:
        return False
    return content == with_checksum(content[: -len(with_checksum(b"")) - _PNG_END] + content[-_PNG_END:])
