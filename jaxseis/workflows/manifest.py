"""The list of a result's files and their checksums in ``summary.json``, which distinguishes them from the user's."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxseis.storage.atomic import SCRATCH
from jaxseis.storage.ownership import checksum, file_checksum

SUMMARY, CONFIGURATION, ESTIMATOR = "summary.json", "configuration.toml", "estimator.h5"
_COPYING_TIME = 2.0  # s


def _site_lines(summary: Mapping[str, Any]) -> str:
    """A survey's sites come last, each on one line, which is a third of the size and much quicker."""
    if "survey" not in summary or not isinstance(sites := summary.get("sites"), dict):
        return ""
    encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
    return ",\n".join(f"  {encode(name)}: {encode(site)}" for name, site in sites.items())


def _text(summary: Mapping[str, Any], sites: str) -> bytes:
    text = json.dumps(
        {key: x for key, x in summary.items() if key != "sites" or not sites}, indent=1, ensure_ascii=False
    )
    text = f'{text[:-2]},\n "sites": {{\n{sites}\n }}\n}}' if sites else text
    return f"{text}\n".encode(errors="backslashreplace")


def with_manifest(summary: Mapping[str, Any], checksums: Mapping[str, str | None]) -> bytes:
    """The text of ``summary.json``. Its own checksum is that of the text without that entry.

    A configuration is not among the ``files``: it belongs to the user, and outlives the result.
    """
    others = {name: checksums[name] for name in sorted(checksums) if name != SUMMARY}
    listed = {**summary, "files": sorted({*others, SUMMARY} - {CONFIGURATION}), "checksums": others}
    sites = _site_lines(summary)
    return _text(listed | {"checksums": others | {SUMMARY: checksum(_text(listed, sites))}}, sites)


def read_summary(folder: Path) -> dict[str, Any]:
    """The folder's summary. It is empty if there is no summary that lists the files of a result."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        names = [*summary["files"], *summary.get("checksums", {}).keys()]
        return summary if all(isinstance(name, str) for name in names) else {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}


def _unedited_by_time(folder: Path, names: set[str]) -> set[str]:
    """For a summary that has no checksums. Only ``result.h5`` was written after it, so a later file has been edited.

    If a file is only just later, the folder is a copy, and its file times prove nothing.
    """
    if SUMMARY not in names:
        return set()
    delays = {name: (folder / name).stat().st_mtime - (folder / SUMMARY).stat().st_mtime for name in names}
    if any(0 < delay < _COPYING_TIME for name, delay in delays.items() if name != "result.h5"):
        return set()
    return {name for name, delay in delays.items() if delay <= (_COPYING_TIME if name == "result.h5" else 0)}


def _unedited(folder: Path, source: Path) -> set[str]:
    """The files in ``folder`` that are as the summary in ``source`` lists them."""
    if not (summary := read_summary(source)):
        return set()
    present = {path.name for path in folder.iterdir() if path.is_file()}
    if (checksums := summary.get("checksums")) is None:
        return _unedited_by_time(folder, present.intersection(summary["files"]))
    found = {name for name in present.intersection(checksums) if file_checksum(folder / name) == checksums[name]}
    whole = source == folder and (folder / SUMMARY).read_bytes() == with_manifest(summary, checksums)
    return found | {SUMMARY} if whole else found


def own_files(folder: Path) -> set[str]:
    """The names of the files that an earlier run wrote here, and that the user has not edited.

    A run that was killed while it moved its files into place has left its summary in its scratch folder.
    """
    return set().union(*(_unedited(folder, source) for source in (folder, *folder.glob(f"{SCRATCH}*"))))


def written_together(*paths: Path) -> bool:
    """Whether these files of one folder all belong to the result in its summary, and are unedited."""
    checksums = read_summary(paths[0].parent).get("checksums", {}) if all(map(Path.is_file, paths)) else {}
    return all(path.name in checksums and file_checksum(path) == checksums[path.name] for path in paths)
