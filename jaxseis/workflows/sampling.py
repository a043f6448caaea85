"""``sample``: from a configuration, or from curves alone, to a result with its posterior."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any, cast

from jaxseis.configuration.curves_alone import is_configuration, is_table, tree_of_curves
from jaxseis.configuration.objects import flattened, objects_of
from jaxseis.configuration.peak_surveys import with_layers_for, with_peak_layers
from jaxseis.core.errors import InputError, noted
from jaxseis.core.limits import LARGE_SURVEY
from jaxseis.core.ranges import Range
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.io.toml.document import Config, read_config
from jaxseis.priors.site_layering import SiteLayering
from jaxseis.problems.layered import LayeredProblem
from jaxseis.processing.curve import Curve
from jaxseis.results.result import Result
from jaxseis.solvers.monitor import Progress
from jaxseis.storage.ownership import protecting_inputs
from jaxseis.workflows.definition import Definition, Source, data_record, define, read_definition
from jaxseis.workflows.job import Job, make_job

Item = str | Path | Curve | DataSet
# Results are shown in metres if the curves are sensitive only above this depth, in km.
_SHALLOW = 5.0
# A line of at least this many sites is sampled to this effective sample size, the smallest that the verdict accepts.
_LINE_SITES, _LINE_EFFECTIVE = 5, 100


def text_in(folder: Path, config: Config) -> str:
    """The text of a generated configuration, with its paths relative to ``folder``."""

    def seen(name: str) -> str:
        try:
            return Path(os.path.relpath(Path(name).resolve(), folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return Path(name).resolve().as_posix()

    def files(names: str | list[str]) -> str | list[str]:
        return seen(names) if isinstance(names, str) else list(map(seen, names))

    data = [
        entry | {key: files(entry[key]) for key in ("file", "stations") if key in entry}
        for entry in config.tree["data"]
    ]
    log = {"reference": seen(name)} if isinstance(name := config.tree.get("reference"), str) else {}
    sampling = config.tree.get("sampling", {})
    network = {"sampling": sampling | {"estimator": seen(name)}} if (name := sampling.get("estimator")) else {}
    return replace(config, tree=config.tree | {"data": data} | log | network).text()


def _with_prior(definition: Definition, free_units: bool) -> Definition:
    """Write the prior settings that were derived from the data into the configuration, where the user can edit them."""
    config, priors = definition.config, cast(Sequence[SiteLayering], cast(LayeredProblem, definition.problem).priors)
    if not isinstance(priors[0], SiteLayering):
        return definition
    shallow = free_units and median(cast(Range, prior.settings.depth).high for prior in priors) < _SHALLOW
    units = config.tree.get("units", "m" if shallow else "km")
    config = replace(config, tree=config.tree | {"units": units})
    if len(priors) == 1:  # with many sites, each has its own prior
        settings = priors[0].settings._asdict()
        spans = {key: [float(f"{x * Units(units).scale:.9g}") for x in settings[key]] for key in ("depth", "surface")}
        config = config.updated(model=spans | {"mean_count": settings["mean_count"]})
    return replace(definition, config=config, objects=definition.objects._replace(units=units))


def _with_line_defaults(definition: Definition) -> Definition:
    """Lower the effective sample size for a line of curves. Its section shows medians, which need fewer draws."""
    problem, config = cast(LayeredProblem, definition.problem), definition.config
    is_line = all(x.kind == "dispersion" and x.site.x is not None and x.site.y is None for x in problem.data)
    sampling = config.tree.get("sampling", {})
    if not (is_line and _LINE_SITES <= len(problem.sites) < LARGE_SURVEY and isinstance(sampling, dict)):
        return definition
    return replace(definition, config=config.updated(sampling={"effective": _LINE_EFFECTIVE} | sampling))


def _of_curves(curves: list[Any], overrides: Mapping[str, Any]) -> Definition:
    with protecting_inputs() as inputs:
        tree = tree_of_curves(curves)
    if "model" not in tree and not isinstance(overrides.get("model.layers"), str):
        # The layers are made first, so that a key of theirs can be set.
        others = {key: value for key, value in overrides.items() if not key.startswith(("model", "sites"))}
        tree = with_peak_layers(read_config(tree, others), alone=True).tree
        if "model" not in tree:
            raise InputError(
                f"{tree['data'][0].get('stations', 'table')}: f₀ alone cannot separate depth from velocity. List "
                "several stations and give borehole_depth_m for at least one of them, or give the Vs of the layers in "
                "a configuration, as in 'jaxseis example peak'"
            )
    found = read_definition(tree, overrides, alone=True)
    return replace(found, inputs=[*found.inputs, *inputs])


def _of_objects(data: list[Any], overrides: Mapping[str, Any]) -> Definition:
    if changed := [key for key in overrides if key.startswith("data")]:
        raise InputError(f"cannot set {changed[0]}: the data are Python objects, so pass it when you create them")
    config = Config("configuration", Path(), {"units": overrides["units"]} if "units" in overrides else {})
    config = config if any(key.startswith("model") for key in overrides) else with_layers_for(config, data)
    config = read_config({"model": {"layers": "auto"}} | config.tree, overrides)
    found = define(objects_of(config, given=data), config)
    return replace(found, config=replace(config, tree=config.tree | data_record(found.data)))


def prepare_sampling(source: Source | Item | Iterable[Item], overrides: Mapping[str, Any] | None = None) -> Job:
    with noted([]):  # warnings are delayed, so that an error is shown alone
        if isinstance(source, Mapping) and not is_table(source):
            return make_job(read_definition(source, overrides), "sample")
        several = isinstance(source, Iterable) and not isinstance(source, str) and not is_table(source)
        items = flattened(list(cast(Iterable[Item], source)) if several else source)
        if len(items) == 1 and isinstance(items[0], str | Path) and is_configuration(Path(items[0])):
            return make_job(read_definition(items[0], overrides), "sample")
        is_curves = all(isinstance(item, str | Path | Curve) or is_table(item) for item in items)
        definition = (_of_curves if is_curves else _of_objects)(items, overrides or {})
        definition = _with_prior(
            definition, not any(key.startswith(("model", "data", "sites")) for key in overrides or ())
        )
        definition = _with_line_defaults(definition) if is_curves else definition
        return replace(make_job(definition, "sample"), made=definition.config)


def sample(
    config: Source | Item | Iterable[Item],
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    progress: bool | Progress = True,
) -> Result:
    """Sample the Bayesian posterior of a layered model at one site or many.

    This is the Python form of ``jaxseis sample``. It estimates the noise of each data set. It also estimates the
    number of layers, unless the configuration lists the layers. See docs/sampling.md.

    Parameters
    ----------
    config : str, Path, dict, Curve, DataSet, table or list
        One of the following:

        - A TOML configuration file, or a dict with the same keys. See docs/configuration.md.
        - The data of one site: a curve file, a ``Curve``, a data set such as ``Dispersion``, or a list of these.
        - The curves of many sites, as a long table with a position or a station in each row. The table may be a
          file, a DataFrame or a mapping of columns.
        - Dispersion maps: one file for each period, a NetCDF file, or an xarray Dataset or DataArray.
        - A list of stations with the column ``f0_hz``, and with ``borehole_depth_m`` for some of the stations. The
          bedrock depths are then calibrated on the boreholes, and the result has a ``depth_law``.
    overrides : dict, optional
        Values that replace those of the configuration, by dotted key, as in ``{"search.seed": 3}``.
    checkpoint : str or Path, optional
        A file in which the progress is saved. A later call with the same problem and settings continues from it.
    progress : bool or callable, default True
        Whether a long run shows its progress. A function is called as ``progress(stage, done, total)`` instead.

    Returns
    -------
    Result or SurveyResult
        Each site has a ``posterior``, whose attribute ``converged`` tells whether the sampler converged. A large
        survey is solved by amortised inference, and gives a ``SurveyResult``.

    Raises
    ------
    InputError
        If the configuration or the data cannot be used, or if the configuration describes a basin.

    Examples
    --------
    After ``jaxseis example shallow``:

    >>> import jaxseis as js
    >>> result = js.sample("shallow/masw.csv", progress=False)
    >>> vs30 = result.products["Vs30"]
    >>> print(round(vs30.p50, 2), vs30.unit, vs30.resolved)
    0.27 km/s True
    """
    return prepare_sampling(config, overrides).run_from_python(checkpoint, progress)
