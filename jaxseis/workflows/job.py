"""A problem with its solver: what the Python functions and the commands run."""

import platform
import time
from collections import Counter
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, cast

import jax

from jaxseis.algorithms.method import Optimiser
from jaxseis.appraisal.reference import with_references
from jaxseis.configuration.schema import Document
from jaxseis.core.errors import InputError, listed, located, noted, warn
from jaxseis.core.limits import check_searched_sites
from jaxseis.core.version import __version__
from jaxseis.forward.devices import device_bytes
from jaxseis.io.toml.document import Config
from jaxseis.problems.basin import BasinProblem
from jaxseis.problems.layered import LayeredProblem
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Result
from jaxseis.results.saved import Provenance
from jaxseis.solvers import keys
from jaxseis.solvers.basin_ga.plan import level_plan
from jaxseis.solvers.basin_ga.run import BasinGA
from jaxseis.solvers.calibration.choice import calibration
from jaxseis.solvers.monitor import Monitor, Progress
from jaxseis.solvers.search.plan import search_plan
from jaxseis.solvers.search.run import Search
from jaxseis.solvers.search.scan import scanned_if_possible
from jaxseis.solvers.solver import Solver
from jaxseis.solvers.studies import chosen_studies
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import protecting_inputs
from jaxseis.workflows.definition import Definition
from jaxseis.workflows.progress import showing_progress

Command = Literal["invert", "sample", "resolution"]
_NVIDIA_DRIVER = Path("/proc/driver/nvidia/gpus")
_NOT_FOR_BASINS = {
    "sample": "a basin has no posterior sampler; use 'jaxseis invert', which gives a 90 % interval "
    "for the depth if the wavefield is diffuse",
    "resolution": "resolution studies are for layered models; to repeat the search of a basin, set search.runs",
}


def describe_devices() -> str:
    """Describe the devices in use, and warn if an NVIDIA GPU is present but unused."""
    devices = jax.devices()
    if devices[0].platform == "cpu" and _NVIDIA_DRIVER.is_dir() and any(_NVIDIA_DRIVER.iterdir()):
        warn(
            "an NVIDIA GPU is present, but JAX runs on the CPU; install the 'cuda12' or 'cuda13' extra, "
            "and check JAX_PLATFORMS"
        )
    hosts = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    memory = f" ({limit / 1e9:.0f} GB for JAX)" if (limit := device_bytes()) else ""
    return f"{len(devices)} × {devices[0].device_kind}{memory}{hosts}"


@dataclass(frozen=True)
class Job:
    """A problem with its solver. ``made`` is the configuration, if it was generated for data files given alone."""

    command: Command
    definition: Definition
    solver: Solver
    provenance: Provenance
    notes: list[str]
    studies: tuple[str, ...] = ()
    made: Config | None = None

    @property
    def problem(self) -> LayeredProblem | BasinProblem:
        return self.definition.problem

    def describe(self) -> str:
        return f"{self.solver.describe()}, on {self.provenance.device}"

    def compared(self, result: Result | BasinResult) -> Result | BasinResult:
        """The result with this job's reference models, which are not used in the inversion."""
        if not isinstance(self.problem, LayeredProblem):
            return result
        return with_references(cast(Result, result), self.definition.logs, self.problem.data)

    def run(
        self, progress: Progress | None = None, checkpoint: Path | None = None, resume: bool = False
    ) -> Result | BasinResult:
        began = time.perf_counter()
        monitor = Monitor(progress, checkpoint, self.provenance.fingerprint, resume)
        result = self.compared(self.solver.solve(monitor, self.provenance))
        provenance = replace(result.provenance, seconds=time.perf_counter() - began)
        return replace(result, warnings=self.notes + result.warnings, provenance=provenance)

    def run_from_python(self, checkpoint: str | Path | None, progress: bool | Progress) -> Any:
        """Run the job, and continue from the checkpoint if it exists."""
        with showing_progress(progress) as report:
            return self.run(report, Path(checkpoint) if checkpoint else None, resume=True)


def _basin_solver(definition: Definition, command: Command, own: Optimiser | None) -> tuple[Solver, tuple[str, ...]]:
    problem, settings = cast(BasinProblem, definition.problem), definition.config.sections(keys.BasinSettings).search
    if command in _NOT_FOR_BASINS or own is not None:
        refusal = "method: a basin has its own solvers; to use your optimiser, run it yourself on problem.misfit"
        raise InputError(_NOT_FOR_BASINS.get(command, refusal))
    if problem.prior.wavefield == "rayleigh":
        return BasinGA(level_plan(problem, settings)), ()
    from jaxseis.solvers.basin_diffuse.solver import diffuse_solver  # SciPy takes a moment to import

    return diffuse_solver(problem, settings), ()


def _layered_solver(definition: Definition, command: Command, own: Optimiser | None) -> tuple[Solver, tuple[str, ...]]:
    """The solver, and the names of its resolution studies."""
    problem, settings = cast(LayeredProblem, definition.problem), definition.config.sections(keys.LayeredSettings)
    if command != "resolution" and own is None and (calibrated := calibration(problem, settings, command == "sample")):
        return calibrated, ()
    if problem.in_unit_box:
        check_searched_sites(len(problem.sites))
    if command == "sample":
        from jaxseis.solvers.amortised.choice import posterior_solver  # SciPy takes a moment to import

        weights: Counter[tuple[int, str]] = Counter()
        for data in definition.data:
            weights[data.entry, data.site.name] += data.weight
        if max(weights.values()) > (1 + 1e-9) * min(weights.values()):
            warn(
                "weight does not affect the posterior, in which each curve is weighted by its estimated noise; weight "
                "only affects the choice of the best model"
            )
        return posterior_solver(problem, settings, own, definition.config.folder), ()
    plan = search_plan(problem, settings, own)
    if unstated := [data.name for data in problem.data if data.has_sigma and not data.sigma_is_stated]:
        warn(f"no sigma is given for {listed(unstated)}, so the misfit uses a typical value for that kind of data")
    if command == "invert":
        return Search(scanned_if_possible(plan)), ()
    studies = chosen_studies(settings.resolution, plan, definition.config.folder)
    return Search(plan, studies), studies.names


_SOLVERS = {LayeredProblem.kind: _layered_solver, BasinProblem.kind: _basin_solver}


def make_job(definition: Definition, command: Command, own: Optimiser | None = None) -> Job:
    """Choose the solver for this command and problem, with the settings in the definition's configuration."""
    notes, config = list(definition.notes), definition.config
    with noted(notes), protecting_inputs() as inputs:
        with located(config.source):
            solver, studies = _SOLVERS[definition.problem.kind](definition, command, own)
        device = describe_devices()
    versions = {"jaxseis": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxlib", "numpy", "optax", "scipy", "obspy", "h5py")}
    provenance = Provenance(
        title=definition.title,
        units=definition.objects.units,
        configuration=config.text(),
        search={key: value for key, value in solver.settings().items() if value is not None},
        device=device,
        versions=versions,
        fingerprint=hdf5.digest(hdf5.to_tree([__version__, definition.problem.identity(), solver.identity()])),
        inputs=sorted({*map(str, [*definition.inputs, *inputs])}),
        project=config.sections(Document).project,
    )
    return Job(command, definition, solver, provenance, notes, studies)
