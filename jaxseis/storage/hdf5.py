"""Records of arrays in HDF5: the format of results and checkpoints. See docs/results.md."""

import dataclasses
import hashlib
import io
import types
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.storage.atomic import reason, staged

# Raise this when the layout changes, and convert the trees of older versions in ``read``.
FORMAT_VERSION = 1
# The metadata of a dataclass's field that is left out of files. Such a field needs a default.
NOT_STORED = {"stored": False}
_SLASH = "%2F"  # in a name such as "depth to Vs 1.0 km/s", where HDF5 would begin a group


def to_tree(value: Any) -> Any:
    """Dataclasses and named tuples as dicts, without their None fields; everything else as lists and arrays."""
    if dataclasses.is_dataclass(value):
        stored = [field.name for field in dataclasses.fields(value) if field.metadata.get("stored", True)]
        value = {name: getattr(value, name) for name in stored}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: to_tree(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    return value


def from_tree(kind: Any, tree: Any) -> Any:
    """The inverse of ``to_tree``, led by the type annotations."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return from_tree(arguments[0], tree)
    if origin in (list, Sequence):
        return [from_tree(arguments[0], item) for item in tree]
    if origin is dict:
        return {key: from_tree(arguments[1], item) for key, item in tree.items()}
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        hints = typing.get_type_hints(kind)
        return typing.cast(Any, kind)(**{key: from_tree(hints[key], item) for key, item in tree.items()})
    return tree


def _stored(value: Any) -> np.ndarray:
    """Text is UTF-8 of fixed length: HDF5 keeps text of variable length where no checksum guards it."""
    array = np.asarray(value)
    return np.asarray(np.char.encode(array, "utf-8", "backslashreplace"), "S") if array.dtype.kind == "U" else array


def digest(tree: Any) -> str:
    """A hash of everything in a tree."""
    total = hashlib.sha256()
    if isinstance(tree, dict | list):
        for key, item in sorted(tree.items()) if isinstance(tree, dict) else enumerate(tree):
            total.update(f"{key}:{digest(item)}".encode())
    else:
        array = _stored(tree)
        total.update(f"{array.dtype.kind}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()


def _put(group: h5py.Group, tree: dict[str, Any]) -> None:
    for name, item in tree.items():
        key = name.replace("/", _SLASH)
        if isinstance(item, dict | list):
            child = group.create_group(key, track_order=True)
            if isinstance(item, list):
                child.attrs["length"] = len(item)
            _put(child, item if isinstance(item, dict) else {str(i): element for i, element in enumerate(item)})
        else:
            group.create_dataset(key, data=_stored(item))


def _get(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Dataset):
        array = np.asarray(node[()])
        array = np.asarray(np.char.decode(array, "utf-8"), str) if array.dtype.kind == "S" else array
        return array.item() if array.ndim == 0 else array
    if "length" in node.attrs:
        return [_get(node[str(i)]) for i in range(node.attrs["length"])]
    return {key.replace(_SLASH, "/"): _get(node[key]) for key in node}


def content(kind: str, record: Any) -> bytes:
    """A file is built in memory, since HDF5 does not recover from a full disk."""
    tree = to_tree(record)
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
        file.attrs.update(format_version=FORMAT_VERSION, kind=_stored(kind), sha256=_stored(digest(tree)))
        _put(file, tree)
    return image.getvalue()


def write(path: Path, kind: str, record: Any) -> None:
    """Write atomically."""
    whole = content(kind, record)
    with staged(path.parent, overwrite=True) as scratch:
        (scratch / path.name).write_bytes(whole)


def read(path: Path) -> tuple[str, dict[str, Any]]:
    """The kind of record in a file, and its tree."""
    try:
        handle = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}") from error
    try:
        with handle, h5py.File(handle, "r") as file:
            if "format_version" not in file.attrs:
                raise InputError(f"{path}: this HDF5 file is not a jaxseis result")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: its format version is {version}, and this jaxseis reads versions up to "
                    f"{FORMAT_VERSION}; install a newer jaxseis to open it"
                )
            kind, expected, tree = file.attrs["kind"].decode(), file.attrs["sha256"].decode(), _get(file)
    except InputError:
        raise
    except Exception as error:  # h5py reports damage under many exception types
        raise InputError(f"{path}: the file is damaged, or is not a jaxseis result ({error})") from error
    if digest(tree) != expected:
        raise InputError(f"{path}: the file is damaged or edited: its contents do not match their checksum")
    return kind, tree
