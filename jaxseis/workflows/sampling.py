"""The job of ``sample``: from a configuration, or from curves alone, to a result with its posterior."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.appraisal.reference import with_references
from jaxseis.configuration import schema
from jaxseis.configuration.curves_alone import is_configuration, named_by_file, tree_of_curves
from jaxseis.configuration.layered import layered_problem
from jaxseis.configuration.references import references
from jaxseis.configuration.unlayered import open_problem
from jaxseis.core.errors import InputError, located, noted, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.units import Units
from jaxseis.io.toml.document import Config, read_config
from jaxseis.problems.layered import Problem
from jaxseis.problems.misfit import in_precision
from jaxseis.problems.tasks import OpenProblem
from jaxseis.results.result import Provenance, Result
from jaxseis.solvers.monitor import Monitor, Progress
from jaxseis.solvers.sampler.run import SamplerSettings, sample_problem
from jaxseis.storage.ownership import protecting_inputs
from jaxseis.workflows.inverting import Source, provenance_of, title_of

# Curves that sense no deeper than this, in km, are shown in metres.
_SHALLOW = 5.0


@dataclass(frozen=True)
class SamplingJob:
    """As ``inverting.Job``. ``made`` is the configuration, if it was made for curves that came with none."""

    problem: Problem | OpenProblem
    settings: SamplerSettings
    provenance: Provenance
    notes: list[str]
    made: Config | None
    logs: dict[str, LayeredModel]

    def describe(self) -> str:
        what = (
            "the layering and the noise" if isinstance(self.problem, OpenProblem) else "the given layers and the noise"
        )
        return f"sampling {what} in {self.problem.search.precision}, on {self.provenance.device}"

    def asks_more_than(self, finished: Provenance) -> bool:
        """Whether this job's limits are above those of a finished run of the same problem. Lower ones are refused."""
        pairs = {key: (finished.search.get(key), self.provenance.search.get(key)) for key in ("effective", "steps")}
        for key, (before, now) in pairs.items():
            if before and now and now < before:
                raise InputError(
                    f"sampling.{key} is {now}, but the finished run had {before}; --resume can only raise it, and "
                    "--overwrite starts again"
                )
        return any(before != now for before, now in pairs.values())

    def run(self, progress: Progress | None = None, checkpoint: Path | None = None, resume: bool = False) -> Result:
        began = time.perf_counter()
        monitor = Monitor(progress, checkpoint, self.provenance.fingerprint, resume)
        result = sample_problem(self.problem, self.settings, monitor, self.provenance)
        result = with_references(result, self.logs, self.problem.data)
        provenance = replace(result.provenance, seconds=time.perf_counter() - began)
        return replace(result, warnings=self.notes + result.warnings, provenance=provenance)


def text_in(folder: Path, config: Config) -> str:
    """A made configuration, with its files named as seen from ``folder``."""

    def seen(name: str) -> str:
        try:
            return Path(os.path.relpath(Path(name).resolve(), folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return Path(name).resolve().as_posix()

    data = [entry | {"file": seen(entry["file"])} for entry in config.tree["data"]]
    log = {"reference": seen(name)} if isinstance(name := config.tree.get("reference"), str) else {}
    return replace(config, tree=config.tree | {"data": data} | log).text()


def _with_prior(config: Config, problem: OpenProblem, free_units: bool) -> Config:
    """With what followed from the data written out, where it can be edited."""
    ground = problem.tasks()[0].ground
    assert ground and ground.depth and ground.surface
    units = config.tree.get("units", "m" if free_units and ground.depth.high < _SHALLOW else "km")
    spans = {
        key: [float(f"{x * Units(units).scale:.9g}") for x in getattr(ground, key)] for key in ("depth", "surface")
    }
    model = config.tree["model"] | spans | {"mean_count": ground.mean_count}
    return replace(config, tree=config.tree | {"units": units, "model": model})


def _as_sampled(problem: Problem | OpenProblem) -> Any:
    """What decides the draws. A prior is the same whether it followed from the data or was written out in any unit."""
    if isinstance(problem, Problem):
        return problem
    return [[in_precision(task.prior, np.float32) for task in problem.tasks()], problem.data, problem.search]


def prepare_sampling(source: Source | Sequence[str | Path], overrides: Mapping[str, Any] | None = None) -> SamplingJob:
    notes: list[str] = []
    files = [] if isinstance(source, Mapping) else [source] if isinstance(source, str | Path) else list(source)
    alone = not isinstance(source, Mapping) and not (len(files) == 1 and is_configuration(Path(files[0])))
    with noted(notes), protecting_inputs() as inputs:
        given: Source = source if isinstance(source, Mapping) else tree_of_curves(files) if alone else files[0]
        config = read_config(given, overrides)
        with named_by_file(config) if alone else located(config.source):
            if config.is_basin:
                raise InputError(
                    "a basin has no posterior; use 'jaxseis invert', which gives a 90 % band under a diffuse field"
                )
            checked = config.checked(schema.Layered) if config.gives_layers else config.checked(schema.Unlayered)
            title, search = title_of(checked, given), dict(checked.search)
            problem: Problem | OpenProblem
            if isinstance(checked, schema.Layered):
                problem = layered_problem(checked, config.folder, title, noise_learned=True)
            else:
                problem = open_problem(checked, config.folder, title)
                search = {"method": "none"} | {key: search[key] for key in ("seed", "precision")}
            logs = references(checked, config.folder, problem.data)
        if len({entry.weight for entry in checked.data} - {0}) > 1:
            warn(
                "weight does not count in a posterior, where each curve's noise sets its share; it picks the best model"
            )
        if alone and isinstance(problem, OpenProblem) and len(problem.tasks()) == 1:
            config = _with_prior(config, problem, not any(key.startswith(("model", "data")) for key in overrides or ()))
        settings = SamplerSettings(**dict(checked.sampling))
        # The two limits only say when the chains stop, so a run can be resumed with others.
        search |= {"effective": settings.effective, "steps": settings.steps}
        job = [_as_sampled(problem), settings.temperatures or 0]
        provenance = provenance_of(config, title, config.tree.get("units", "km"), search, job, inputs)
    return SamplingJob(problem, settings, provenance, notes, config if alone else None, logs)


def sample(
    config: Source | Sequence[str | Path],
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
) -> Result:
    """The posterior of a 1D problem, with the noise unknown, and the layering too unless ``[model]`` lists layers.

    The arguments are those of ``invert``; ``config`` may also be the file of a curve, or a list of one site's. Each
    site of the result has a ``posterior``, and says there whether it has ``converged``.
    """
    return prepare_sampling(config, overrides).run(None, Path(checkpoint) if checkpoint else None, resume=True)
