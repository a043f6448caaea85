"""The objects of a problem: from a configuration, or from whatever a user gives as data."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxseis.configuration import schema
from jaxseis.configuration.basin import BasinInversion, DispersionAt, basin_objects
from jaxseis.configuration.basin_line import LineKeys, read_line
from jaxseis.configuration.curves_alone import entries_of, is_table
from jaxseis.configuration.data_entries import data_sets, entry_data
from jaxseis.configuration.references import Reference
from jaxseis.core.errors import InputError
from jaxseis.data.dataset import DataSet
from jaxseis.data.hv_line import HVLine
from jaxseis.data.kinds import KINDS
from jaxseis.io.toml.document import Config, checked_keys
from jaxseis.priors.basin_interface import BasinInterface
from jaxseis.priors.layers import Layers
from jaxseis.priors.site_prior import ModelPrior
from jaxseis.priors.unknown_layers import UnknownLayers
from jaxseis.processing.curve import Curve
from jaxseis.solvers.search.plan import NEEDS_LAYERS


class Objects(NamedTuple):
    prior: ModelPrior | BasinInterface
    data: list[Any]  # for each entry, a list of its data sets
    title: str | None
    units: str
    reference: Reference = None


def objects_of(config: Config, searched: bool = False, alone: bool = False, given: list[Any] | None = None) -> Objects:
    """``searched`` says that it is for a search, which needs given layers and every curve's sigma.

    ``alone`` says that it was made for curves that came with no configuration. ``given`` data take the place
    of its own.
    """
    if config.is_basin:
        basin = config.checked(BasinInversion)
        return Objects(*basin_objects(basin, config.folder), basin.title, basin.units)
    checked: schema.Layered | schema.Unlayered
    if config.gives_layers:
        checked = config.checked(schema.LayeredWithoutData if given else schema.Layered)
        prior: ModelPrior = Layers._from_keys(checked.model, checked.sites)
    else:
        checked = config.checked(schema.UnlayeredWithoutData if given else schema.Unlayered)
        if searched:
            raise InputError(NEEDS_LAYERS)
        prior = UnknownLayers._from_keys(checked.model, checked.sites)
    prior.keys = {"from": config.source}
    data = given or data_sets(checked.data, config.folder, searched, alone)
    return Objects(prior, data, checked.title, checked.units, checked.reference)


def _loaded(entry: Mapping[str, Any], wavefield: str | None) -> Sequence[DataSet | HVLine]:
    sections = {name: kind.keys for name, kind in KINDS.items() if kind.keys}
    known: dict[str, Any] = {"hv_line": LineKeys, "dispersion": DispersionAt} if wavefield else sections
    if entry.get("kind") not in list(known):
        raise InputError(f"kind: {entry.get('kind')!r} is not one of {', '.join(known)}")
    keys = checked_keys(known[entry["kind"]], entry, entry["kind"])
    if not wavefield:
        return entry_data(keys, Path())
    return [read_line(keys, Path(), wavefield)] if isinstance(keys, LineKeys) else keys.curves(Path())


def flattened(data: Any) -> list[Any]:
    """A user's data as one list, so that each data set has its own number and its own searched settings."""
    return [item for part in data for item in flattened(part)] if isinstance(data, list | tuple) else [data]


def data_objects(item: Any, wavefield: str | None) -> Iterator[DataSet | HVLine]:
    """Of an object, a ``Curve``, a file's name, arrays, the keys of a ``[[data]]`` table, or a list of these.

    A basin has a ``wavefield``.
    """
    if isinstance(item, DataSet) or (isinstance(item, HVLine) and wavefield):
        yield item
    elif isinstance(item, HVLine):
        raise InputError("an HVLine is for a basin, whose prior is a BasinInterface")
    elif isinstance(item, list | tuple):
        for part in item:
            yield from data_objects(part, wavefield)
    elif is_table(item) and not wavefield:
        yield from _loaded(entries_of(item)[0], wavefield)
    elif isinstance(item, Mapping):
        yield from _loaded(item, wavefield)
    elif isinstance(item, str | Path) and wavefield:
        yield from _loaded({"kind": "hv_line", "file": item}, wavefield)
    elif isinstance(item, str | Path | Curve):
        for entry in entries_of(item):
            yield from _loaded(entry, wavefield)
    else:
        raise InputError(
            f"expected a data set such as Dispersion, a Curve or a file's name; got a {type(item).__name__}"
        )
