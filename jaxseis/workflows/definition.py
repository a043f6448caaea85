"""A problem with all that is recorded of it, built from objects or from a configuration."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxseis.configuration.joined_sites import joined_sites
from jaxseis.configuration.objects import Objects, data_objects, objects_of
from jaxseis.configuration.peak_surveys import with_peak_layers
from jaxseis.configuration.references import references
from jaxseis.core.errors import InputError, listed, located, noted
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import UNNAMED, DataSet
from jaxseis.data.site import Site
from jaxseis.io.toml.document import Config, read_config
from jaxseis.priors.basin_interface import BasinInterface
from jaxseis.problems.basin import BasinProblem, basin_problem
from jaxseis.problems.layered import LayeredProblem, layered_problem
from jaxseis.storage.ownership import protecting_inputs

Source = str | Path | Mapping[str, Any]
_MOST_RECORDED = 200  # data sets that a configuration names one by one


@dataclass(frozen=True)
class Definition:
    """``data`` are as the user gave them. ``config`` contains the solver settings, and is recorded in the report."""

    problem: LayeredProblem | BasinProblem
    objects: Objects
    data: tuple[Any, ...]
    title: str
    config: Config
    logs: dict[str, LayeredModel]
    notes: list[str]  # the warnings that were given
    inputs: list[Path]


def _with_sites(data: list[DataSet], title: str) -> list[DataSet]:
    """Assign data sets that name no site to the only site."""
    named = [item.site for item in data if item.site is not UNNAMED]
    if len(named) < len(data) and len({site.name for site in named}) > 1:
        number = next(item.entry for item in data if item.site is UNNAMED)
        raise InputError(f"data[{number}].site: other data sets name their sites, so this one must name its site too")
    only = Site(named[0].name if named else title)
    return [item.replace(site=only) if item.site is UNNAMED else item for item in data]


def data_record(data: Sequence[Any]) -> dict[str, Any]:
    """The entries that represent data objects in a configuration. Very many objects are only counted, by kind."""
    if len(data) <= _MOST_RECORDED:
        return {"data": [{"kind": item.kind, "name": item.name} for item in data]}
    return {
        "data": [
            {"kind": kind, "name": listed(item.name for item in data if item.kind == kind), "count": count}
            for kind, count in Counter(item.kind for item in data).items()
        ]
    }


def _record(objects: Objects, data: list[Any]) -> Config:
    """The configuration to record for a problem that was built from objects."""
    model = {} if isinstance(objects.prior, BasinInterface) else {"model": dict(objects.prior.keys)}
    return Config("Problem", Path(), model | data_record(data))


def define(objects: Objects, config: Config | None = None) -> Definition:
    notes: list[str] = []
    data: list[Any] = []
    prior, title, logs = objects.prior, objects.title or "site", {}
    with noted(notes), protecting_inputs() as inputs:
        for number, item in enumerate(objects.data, 1):
            with located(f"data[{number}]"):
                found = list(data_objects(item, prior.wavefield if isinstance(prior, BasinInterface) else None))
            data += [x.replace(entry=number) if isinstance(x, DataSet) else x for x in found]
        if not data:
            raise InputError(
                "data: every weight is 0" if objects.data else "data: no data set is given; add at least one"
            )
        problem: LayeredProblem | BasinProblem
        if isinstance(prior, BasinInterface):
            if objects.reference:
                raise InputError(
                    "reference: a basin cannot have a reference model; give its boreholes to the BasinInterface"
                )
            problem = basin_problem(prior, data)
        else:
            problem = layered_problem(prior, _with_sites(joined_sites(data), title))
            logs = references(objects.reference, config.folder if config else Path(), problem.sites)
    return Definition(problem, objects, tuple(data), title, config or _record(objects, data), logs, notes, list(inputs))


def read_definition(
    source: Source, overrides: Mapping[str, Any] | None = None, searched: bool = False, alone: bool = False
) -> Definition:
    """``searched`` and ``alone`` are as in ``objects_of``."""
    notes: list[str] = []
    with noted([]), protecting_inputs() as inputs:  # warnings are delayed, so that an error is shown alone
        with noted(notes):
            config = read_config(source, overrides)
            with nullcontext() if alone else located(config.source):
                config = with_peak_layers(config, alone)
                objects = objects_of(config, searched, alone)
        with nullcontext() if alone else located(config.source):
            found = define(objects._replace(title=objects.title or config.stem), config)
    return replace(found, notes=notes + found.notes, inputs=[*inputs, *found.inputs])
