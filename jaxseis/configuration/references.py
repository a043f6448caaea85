"""The models that a result is to be compared with."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError, listed, located, warn
from jaxseis.core.layers import LayeredModel, below_water, tops
from jaxseis.io.formats.model_files import read_log
from jaxseis.io.tables.advice import columns_named_by
from jaxseis.io.text import find

_One = str | Path | LayeredModel
Reference = _One | Mapping[str, _One] | None


def _checked(model: LayeredModel) -> LayeredModel:
    if np.ndim(model.vs) != 1 or np.shape(model.thickness) != np.shape(model.vs):
        raise InputError("expected one model, with a thickness and a Vs for each layer")
    model = LayeredModel(*(x if x is None else np.broadcast_to(x, np.shape(model.vs)).astype(float) for x in model))
    return model._replace(thickness=np.append(model.thickness[:-1], 0))


def references(given: Reference, folder: Path, sites: Sequence[str]) -> dict[str, LayeredModel]:
    """The reference model of each site that has one."""
    found, known = {}, set(sites)
    with located("reference"), columns_named_by(None):
        if isinstance(given, _One) and len(sites) > 1:
            example = "log.csv" if isinstance(given, LayeredModel) else given
            raise InputError(
                f'there are several sites, so name the site of this model, as in {{ "{sites[0]}" = "{example}" }}'
            )
        for site, name in ({sites[0]: given} if isinstance(given, _One) else given or {}).items():
            if site not in known:
                raise InputError(f"there is no site {site!r}; the sites are {listed(sites)}")
            if isinstance(name, LayeredModel):
                found[site] = _checked(name)
                continue
            if len(paths := find(name, folder)) > 1:
                raise InputError(f"{len(paths)} files match {name!r}, but one model is expected")
            found[site] = log = read_log(paths[0], site)
            if np.any((tops(ground := below_water(log)) > 3) & (ground.vs < 0.5)):
                warn(
                    f"{paths[0]}: the model has Vs below 0.5 km/s at a depth of over 3 km; check the units in its "
                    "header"
                )
            given_values = {"Vp": log.vp, "density": log.density}
            if lacking := [key for key, values in given_values.items() if values is None]:
                warn(
                    f"{paths[0]}: the model has no {' or '.join(lacking)}, so the values of the best model are used to "
                    "predict its curves"
                )
            if gaps := [key for key, values in given_values.items() if values is not None and np.isnan(values).any()]:
                warn(
                    f"{paths[0]}: some layers have no {' or '.join(gaps)}, so the values of the best model are used "
                    "there"
                )
    return found
