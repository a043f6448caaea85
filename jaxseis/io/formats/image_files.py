"""The file beside a dispersion curve's table that keeps its image, so that a report can draw the picks on it.

The table names the file and its checksum in two settings lines. An image is used only if the checksum agrees, so a
table is never drawn on the image of a later run.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.errors import InputError, listed, warn
from jaxseis.io.tables.table import Table
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import note_input

Images = dict[str, DispersionImage]  # by station; the only place of a curve has no name

_KIND = "dispersion images"
_CHECKSUM_DIGITS = 16


def _checksum(tree: Any) -> str:
    return hdf5.digest(tree)[:_CHECKSUM_DIGITS]


def images_of_curve(curve: Any) -> Images:
    """Empty for anything but a ``Curve`` that was picked on images."""
    evidence = getattr(curve, "evidence", None)
    if not isinstance(evidence, dict):
        return {}
    if "list" in evidence:
        places = dict(zip(map(str, evidence["list"]["station"]), evidence["stations"], strict=True))
    else:
        places = {"": curve}
    return {name: own.evidence["image"].compact() for name, own in places.items() if "image" in own.evidence}


def image_file(images: Images, name: str) -> tuple[bytes, dict[str, str]]:
    """The content of the file called ``name``, and the settings by which a table refers to it."""
    tree = hdf5.to_tree({"stations": list(images), "images": list(images.values())})
    # A setting cannot hold commas, quotes or runs of spaces.
    return hdf5.content(_KIND, tree), {"image": quote(name, errors="replace"), "image_checksum": _checksum(tree)}


@lru_cache(maxsize=1)  # the stations of a line share one file
def _read(path: Path, checksum: str, modified: int) -> Images:
    kind, tree = hdf5.read(path)
    if kind != _KIND or _checksum(tree) != checksum:
        raise InputError(f"{path} is the image of another curve")
    return dict(zip(tree["stations"], hdf5.from_tree(list[DispersionImage], tree["images"]), strict=True))


def images_of_table(table: Table) -> Images:
    """The images that a table's settings name. A file that is missing, damaged or another's gives only a warning.

    The table of one station of a line says which of the images is its own, with ``image_number``.
    """
    name, checksum, number = map(table.setting_text, ("image", "image_checksum", "image_number"))
    if not (name and checksum):
        return {}
    path = Path(table.source).parent / Path(unquote(name)).name
    try:
        images = _read(path.absolute(), checksum, path.stat().st_mtime_ns)
    except (OSError, ValueError) as error:
        cause = str(error) if isinstance(error, InputError) else f"{path.name} is not in the same folder"
        warn(f"{table.source}: the report will not show its dispersion image, because {cause}")
        return {}
    note_input(path)
    return {name: image for place, (name, image) in enumerate(images.items(), 1) if number in (None, str(place))}


def images_of_sites(images: Mapping[str, DispersionImage], sites: Sequence[str], source: str) -> Images:
    """By the names that the sites have in a table, which puts an apostrophe before a name such as "-5 m"."""
    known = {name.lstrip("'"): image for name, image in images.items()}
    found = {name: known[name.lstrip("'")] for name in sites if name.lstrip("'") in known}
    if images and (others := [name for name in sites if name not in found]):
        warn(
            f"{source}: there is no dispersion image for a station named {listed(others)}, so the report will not "
            "show one"
        )
    return found
