"""A list of H/V peaks with boreholes, given with no layers: how it is recognised, and the layers that it gets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxseis.configuration import schema
from jaxseis.configuration.data_entries import data_sets
from jaxseis.core.errors import located
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.data.hv_peak import HVPeak, possible_boreholes
from jaxseis.io.toml.document import Config

# In km/s. No corner of the bounds may be faster than the first, and the bedrock is no faster than the second.
_FASTEST, _FASTEST_BEDROCK = 9.0, 3.6
_STEEPEST = 0.55  # the greatest exponent of Vs with depth


def with_layers_for(config: Config, data: Sequence[Any]) -> Config:
    """Sediment whose Vs is a power of depth, on bedrock, if the ``data`` are peaks at several sites with a borehole.

    The bounds are wide, round the boreholes' mean Vs. The bedrock is fast enough to give a clear peak.
    """
    if not all(isinstance(item, HVPeak) for item in data) or len({item.site.name for item in data}) < 2:
        return config
    if not (holes := [(item.observed[0], item.site.borehole_depth) for item in data if item.site.borehole_depth]):
        return config
    f0, drilled = np.transpose(holes)[:, possible_boreholes(*np.transpose(holes))]
    slow, fast = np.percentile(4 * f0 * drilled, [25, 75])
    every = np.array([item.observed[0] for item in data])
    # The depths that the steepest law would give, with room for the scatter.
    reach = np.median(drilled) * (np.array([every.max(), every.min()]) / np.median(f0)) ** -2.0 * [0.1, 3]
    bounded = [x for item in data for x in item.site.bedrock or () if 0 < x < np.inf]
    shallowest, deepest = min(reach[0], 0.5 * min(bounded)), max(min(reach[1], 10), 1.5 * max(bounded))
    exponent = min(np.log(_FASTEST / (1.3 * slow)) / np.log1p(1000 * deepest), _STEEPEST)
    bedrock = min(max(6 * fast, 1.2), _FASTEST_BEDROCK)
    units = config.tree.get("units", "m")

    def rounded(*values: float) -> list[float]:
        return [float(f"{x * Units(units).scale:.2g}") for x in values]

    vs = {"surface": rounded(slow / 12, 1.3 * slow), "exponent": [0, float(np.floor(100 * exponent) / 100)]}
    layers = [{"vs": vs, "thickness": rounded(shallowest, deepest)}, {"vs": rounded(bedrock / 1.4, bedrock)}]
    model = {"vp": "kitsunezaki", "poisson": [0.2, 0.499], "density": "ludwig", "shared": ["vs.1"], "layers": layers}
    return replace(config, tree=config.tree | {"units": units, "model": model})


def with_peak_layers(config: Config, alone: bool = False) -> Config:
    """The same for a configuration that has no ``[model]``. Its data are read here, and again with the layers."""
    entries = config.tree.get("data")
    if "model" in config.tree or not isinstance(entries, list) or not entries:
        return config
    if not all(isinstance(entry, dict) and entry.get("kind") == HVPeak.kind for entry in entries):
        return config
    checked = replace(config, tree={"data": entries}).checked(schema.Unlayered)
    data: list[DataSet] = [item for own in data_sets(checked.data, config.folder, False, alone) for item in own]
    with located(next(iter(checked.data[0].stations or ()), "")):
        return with_layers_for(config, data)
