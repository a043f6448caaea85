"""The list of a result's files with their checksums, which ``summary.json`` holds. It tells them from the user's."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxseis.storage.atomic import SCRATCH
from jaxseis.storage.ownership import checksum, file_checksum

SUMMARY, CONFIGURATION = "summary.json", "configuration.toml"
# A summary with no checksums was written at most this many seconds before the other files of its result.
_WRITING_TIME = 2.0


def _text(summary: Mapping[str, Any]) -> bytes:
    return (json.dumps(summary, indent=1, ensure_ascii=False) + "\n").encode(errors="backslashreplace")


def with_manifest(summary: Mapping[str, Any], checksums: Mapping[str, str | None]) -> bytes:
    """The text of ``summary.json``. Its own checksum is that of the text without that entry.

    A configuration is not among the ``files``: it belongs to the user, and outlives the result.
    """
    others = {name: checksums[name] for name in sorted(checksums) if name != SUMMARY}
    listed = {**summary, "files": sorted({*others, SUMMARY} - {CONFIGURATION}), "checksums": others}
    return _text(listed | {"checksums": others | {SUMMARY: checksum(_text(listed))}})


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that lists a result's files."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        names = [*summary["files"], *summary.get("checksums", {}).keys()]
        return summary if all(isinstance(name, str) for name in names) else {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}


def _unedited(folder: Path, source: Path) -> set[str]:
    """The files in ``folder`` that are as the summary in ``source`` lists them."""
    if not (summary := read_summary(source)):
        return set()
    present = {path.name for path in folder.iterdir() if path.is_file()}
    if (checksums := summary.get("checksums")) is None:
        latest = (source / SUMMARY).stat().st_mtime + _WRITING_TIME
        return {name for name in present.intersection(summary["files"]) if (folder / name).stat().st_mtime <= latest}
    found = {name for name in present.intersection(checksums) if file_checksum(folder / name) == checksums[name]}
    whole = source == folder and (folder / SUMMARY).read_bytes() == with_manifest(summary, checksums)
    return found | {SUMMARY} if whole else found


def own_files(folder: Path) -> set[str]:
    """The names of the files that an earlier run wrote here, and that the user has not edited.

    A run that was killed while it moved its files into place has left its summary in its scratch folder.
    """
    return set().union(*(_unedited(folder, source) for source in (folder, *folder.glob(f"{SCRATCH}*"))))
