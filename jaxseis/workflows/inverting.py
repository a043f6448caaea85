"""Whole jobs, from a configuration to a result: what the Python functions and the commands share."""

import platform
import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jaxseis.appraisal.reference import with_references
from jaxseis.configuration import schema
from jaxseis.configuration.basin import BasinInversion, basin_problem
from jaxseis.configuration.layered import chosen_studies, layered_problem
from jaxseis.configuration.references import references
from jaxseis.core.errors import InputError, located, noted, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.version import __version__
from jaxseis.io.toml.document import Config, read_config
from jaxseis.problems.layered import Problem
from jaxseis.problems.misfit import Variation
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Provenance, Result
from jaxseis.solvers.basin_diffuse.problem import DiffuseProblem
from jaxseis.solvers.basin_ga.problem import BasinProblem
from jaxseis.solvers.basin_ga.run import invert_basin
from jaxseis.solvers.monitor import Monitor, Progress
from jaxseis.solvers.search.acceptable import surround
from jaxseis.solvers.search.appraisal import appraise
from jaxseis.solvers.search.pacing import paces_itself, stops
from jaxseis.solvers.search.plan import budget
from jaxseis.solvers.search.runner import solve
from jaxseis.solvers.search.scan import scan, scanned_if_possible
from jaxseis.solvers.studies import Studies, run_studies
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import protecting_inputs

Source = str | Path | Mapping[str, Any]

_NVIDIA_DRIVER = Path("/proc/driver/nvidia/gpus")


def describe_devices() -> str:
    """Also warns if an NVIDIA GPU stands idle."""
    devices = jax.devices()
    if devices[0].platform == "cpu" and _NVIDIA_DRIVER.is_dir() and any(_NVIDIA_DRIVER.iterdir()):
        warn("an NVIDIA GPU is present, but JAX runs on the CPU; install the 'cuda' extra, and check JAX_PLATFORMS")
    hosts = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    return f"{len(devices)} × {devices[0].device_kind}{hosts}"


@dataclass(frozen=True)
class Job:
    """A configuration that has been read and checked, with its data."""

    problem: Problem | BasinProblem | DiffuseProblem
    studies: Studies | None
    provenance: Provenance
    notes: list[str]
    logs: dict[str, LayeredModel]

    def describe(self) -> str:
        """The search, its precision and its device."""
        problem, device = self.problem, self.provenance.device
        if isinstance(problem, BasinProblem):
            cells = " then ".join(str(level.cells) for level in problem.levels)
            return f"{cells} cells in float64, with updates in float32, on {device}"
        if isinstance(problem, DiffuseProblem):
            return f"a diffuse field, by Gauss-Newton from {problem.runs} starts in float64, on {device}"
        sizes = budget(problem)
        if problem.search.method == "scan":
            models = sizes.population * sizes.generations
            return f"a scan of {models} models a site in {problem.search.precision}, on {device}"
        runs = f"{sizes.runs} runs × {sizes.population} × {sizes.generations} generations"
        if paces_itself(problem):
            runs = (
                f"{sizes.runs} runs of {sizes.population} until they agree (at most {stops(problem)[-1]} generations)"
            )
        return f"{problem.search.method}, {runs} in {problem.search.precision}, on {device}"

    def run(
        self, progress: Progress | None = None, checkpoint: Path | None = None, resume: bool = False
    ) -> Result | BasinResult:
        began = time.perf_counter()
        monitor = Monitor(progress, checkpoint, self.provenance.fingerprint, resume)
        result: Result | BasinResult
        if isinstance(self.problem, BasinProblem):
            result = invert_basin(self.problem, monitor, self.provenance)
        elif isinstance(self.problem, DiffuseProblem):
            from jaxseis.solvers.basin_diffuse.run import invert_diffuse  # SciPy takes a moment to import

            result = invert_diffuse(self.problem, monitor, self.provenance)
        else:
            scanned = self.problem.search.method == "scan"
            outcome, evaluate = (
                scan(self.problem, monitor) if scanned else solve(self.problem, Variation(), monitor, archives=1)
            )
            result = appraise(self.problem, surround(self.problem, outcome, evaluate), evaluate, self.provenance)
            result = with_references(result, self.logs, self.problem.data)
            if self.studies:
                result = replace(result, studies=run_studies(self.problem, outcome, self.studies, monitor))
        provenance = replace(result.provenance, seconds=time.perf_counter() - began)
        return replace(result, warnings=self.notes + result.warnings, provenance=provenance)


def title_of(checked: schema.Document, source: Source) -> str:
    return checked.title or ("site" if isinstance(source, Mapping) else Path(source).stem)


def provenance_of(
    config: Config, title: str, units: str, search: Mapping[str, Any], job: list[Any], inputs: Iterable[Path]
) -> Provenance:
    """``job`` is all that decides the result."""
    versions = {"jaxseis": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxlib", "numpy", "optax", "scipy", "obspy", "h5py")}
    search = {key: value for key, value in search.items() if value is not None and key != "levels"}
    fingerprint = hdf5.digest(hdf5.to_tree([__version__, *job]))
    files = sorted(map(str, inputs))
    return Provenance(title, units, config.text(), search, describe_devices(), versions, fingerprint, inputs=files)


def prepare(source: Source, overrides: Mapping[str, Any] | None = None, *, studies: bool = False) -> Job:
    notes: list[str] = []
    logs = {}
    with noted(notes), protecting_inputs() as inputs:
        config = read_config(source, overrides)
        with located(config.source):
            if not config.is_basin and not config.gives_layers:
                config.checked(schema.Unlayered)  # a misspelt key is the likelier cause
                raise InputError("model.layers: a search needs a list of layers; 'jaxseis sample' finds their number")
            checked = config.checked(BasinInversion) if config.is_basin else config.checked(schema.Layered)
            title = title_of(checked, source)
            problem: Problem | BasinProblem | DiffuseProblem
            if isinstance(checked, BasinInversion):
                if studies:
                    raise InputError("resolution studies are for layered models; for a basin, set search.runs")
                problem, chosen = basin_problem(checked, config.folder), None
            else:
                problem = layered_problem(checked, config.folder, title)
                logs = references(checked, config.folder, problem.data)
                chosen = chosen_studies(checked.resolution, problem, config.folder) if studies else None
                if not studies and checked.search.model_fields_set <= {"seed", "precision"}:
                    problem = scanned_if_possible(problem)
        search = asdict(problem.search) if isinstance(problem, Problem) else dict(checked.search)
        if isinstance(problem, DiffuseProblem):
            search = {
                "method": "gauss-newton",
                "runs": problem.runs,
                "seed": problem.seed,
                "smoothing": problem.smoothing,
            }
        provenance = provenance_of(config, title, checked.units, search, [problem, chosen or []], inputs)
    return Job(problem, chosen, provenance, notes, logs)


def invert(
    config: Source, overrides: Mapping[str, Any] | None = None, *, checkpoint: str | Path | None = None
) -> Result | BasinResult:
    """Run the inversion that a TOML file, or a dict with the same keys, describes: one site, many, or a basin.

    In a dict, a data set may have ``table``, a mapping from column names to arrays, in place of ``file``.
    ``overrides`` maps dotted keys to values, as in ``{"search.seed": 3}``. With ``checkpoint``, progress is kept in
    that file, and a later call with the same configuration goes on from it. Bad input raises ``InputError``.
    """
    return prepare(config, overrides).run(None, Path(checkpoint) if checkpoint else None, resume=True)


def resolution(
    config: Source, overrides: Mapping[str, Any] | None = None, *, checkpoint: str | Path | None = None
) -> Result:
    """As ``invert``, and then the studies under ``[resolution]``, which the result holds in ``studies``."""
    result = prepare(config, overrides, studies=True).run(None, Path(checkpoint) if checkpoint else None, resume=True)
    assert isinstance(result, Result)  # a basin has been refused
    return result


def load(path: str | Path) -> Result | BasinResult:
    """Read a ``result.h5``."""
    kind, tree = hdf5.read(Path(path))
    for record in (Result, BasinResult):
        if kind == record.kind:
            return hdf5.from_tree(record, tree)
    raise InputError(f"{path}: this is a {kind}, not a result")
