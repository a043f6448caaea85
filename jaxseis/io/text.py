"""Finding files, and turning their bytes into text however they were saved."""

import codecs
import glob
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS, within
from jaxseis.storage.atomic import reason
from jaxseis.storage.ownership import note_input

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_JAPANESE = re.compile("[\u3040-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}")


def find(patterns: str | Path | Iterable[str | Path], folder: Path = Path()) -> list[Path]:
    """The files that names or patterns stand for. A file of exactly that name wins over the pattern."""
    found: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str | Path) else patterns:
        name = str(pattern)
        try:
            if not (folder / name).exists():
                name = str(Path(name.replace("\\", "/")).expanduser())
            if not (folder / name).exists() and (folder / unicodedata.normalize("NFKC", name)).exists():
                name = unicodedata.normalize("NFKC", name)  # it was typed with a no-break space, or in full width
            exact = (folder / name).exists()
            matches = [name] if exact else sorted(glob.glob(name, root_dir=folder))  # noqa: PTH207
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{name[:200]!r} is not a usable file name") from error
        if not matches:
            raise InputError(f"{folder / name}: {'no file matches' if glob.has_magic(name) else 'no such file'}")
        found += [folder / match for match in matches]
    return list(dict.fromkeys(found))


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not an ordinary, readable file of a sane size. Every input passes here, and is noted as one."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: this is {'a folder' if path.is_dir() else 'a device or a pipe'}, not a file")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from error
    note_input(path)
    within(size, limit, "bytes", path)
    if not size:
        raise InputError(f"{path}: the file is empty")


def read_bytes(path: Path) -> bytes:
    check_file(path, LIMITS.file_bytes)
    return path.read_bytes()


def encoding_of(raw: bytes) -> str:
    """A byte-order mark decides; then UTF-16 by its zero bytes, UTF-8, Shift-JIS and Windows-1252, in that order."""
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = raw[:4096:2], raw[1:4096:2]
    if max(even.count(0), odd.count(0)) > 0.5 * len(even) > 5 * min(even.count(0), odd.count(0)):
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    for name in ("utf-8", "cp932"):
        try:
            text = raw.decode(name)
        except UnicodeDecodeError:
            continue
        # Accented Latin letters often happen to be valid Shift-JIS, but seldom two Japanese characters in a row.
        if name == "utf-8" or _JAPANESE.search(text):
            return name
    return "cp1252"


def decode(raw: bytes, where: object) -> str:
    """Text with plain newlines."""
    text = raw.decode(encoding_of(raw), errors="replace").rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise InputError(f"{where}: this is a binary file, not text")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)
