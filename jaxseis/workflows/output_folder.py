"""Running a job into a folder: the files that it will write, which may be replaced, and how ``--resume`` continues."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from jaxseis.core.errors import InputError
from jaxseis.problems.basin import BasinProblem
from jaxseis.problems.layered import LayeredProblem
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import CALIBRATION, Result
from jaxseis.results.saved import Provenance
from jaxseis.results.survey import SurveyResult
from jaxseis.storage.atomic import refuse_locked
from jaxseis.storage.ownership import checksum, file_checksum, refuse_existing
from jaxseis.workflows.inverting import load
from jaxseis.workflows.job import Job
from jaxseis.workflows.manifest import CONFIGURATION, ESTIMATOR, SUMMARY, own_files, read_summary
from jaxseis.workflows.profile_files import PROFILES
from jaxseis.workflows.sampling import text_in
from jaxseis.workflows.survey_files import CSV_TABLES

_RESULT, _CHECKPOINT, _REPORT = "result.h5", "checkpoint.h5", "report.html"
_MAPS = ("section", "map", "slices", "slice_widths", "sections")


def _basin_names(problem: BasinProblem, sampled: bool) -> tuple[list[str], list[str]]:
    tables, figures = ["stations", "predicted_hv"], ["section", "hv_line", "fits"]
    if problem.prior.wavefield == "rayleigh":
        figures += ["levels", "convergence"]
    else:
        tables += [f"predicted_dispersion_{number + 1}" for number in range(len(problem.soundings))]
        tables += ["sediment"] if problem.prior.searched else []
        figures += ["starts", "dispersion"] if problem.soundings else ["starts"]
    return [f"{name}.csv" for name in tables], figures


def _layered_names(problem: LayeredProblem, sampled: bool) -> tuple[list[str], list[str]]:
    """The files and the figures. Figure names are patterns, since their number depends on the result."""
    sites = problem.sites
    numbers = [f"_{number + 1}" for number in range(len(sites))] if len(sites) > 1 else [""]
    tables = ["mean_model", "parameters", "products", "amplification", "profiles"]
    files = ["profiles.geopsy.txt", *(f"model{number}.{end}" for number in numbers for end in ("mod", "geopsy.txt"))]
    figures = ["profile", "amplification", "fits", *(["marginals"] if sampled else ["parameters", "convergence"])]
    order = {site: index for index, site in enumerate(sites)}
    for number, data in enumerate(sorted(problem.data, key=lambda data: order[data.site.name]), 1):
        tables.append(f"predicted_{number}_{data.kind}")
        if "modes" in data.details():
            files += [f"{side}_{number}_dispersion.surf96" for side in ("predicted", "observed")]
    if sampled:
        tables += ["posterior_products", "posterior_profile", "posterior_noise", "median_profile", "simplified_profile"]
        files += [f"posterior{number}.nc" for number in numbers]
    if len(sites) > 1:
        tables.append("sites")
        files.append("model.nc")
        figures.append(r"(profile|parameters|marginals)_\d+")
        if any(data.site.position for data in problem.data):
            files, figures = [*files, "sites.geojson"], [*figures, *_MAPS]
    figures += ["overview", "layout", r"images(_\d+)?"] if any(data.image for data in problem.data) else []
    figures += [r"fits_(\d+|peaks)"] if len(problem.data) > 1 else []
    return files + [f"{name}.csv" for name in tables], figures


def _survey_names(problem: LayeredProblem, sampled: bool) -> tuple[list[str], list[str]]:
    tables = [f"{name}.csv" for name in (*CSV_TABLES, "profiles", "coverage")]
    figures = [*_MAPS, "checks", "coverage", "profile", r"fits(_\d+|_peaks)?", "marginals", "amplification"]
    figures.append("overview")
    return [*tables, "model.nc", "sites.geojson", ESTIMATOR], figures


_NAMES: dict[str, Callable[[Any, bool], tuple[list[str], list[str]]]] = {
    "layers": _layered_names,
    "survey": _survey_names,
    "basin": _basin_names,
}


def _asks_more(wanted: Provenance, finished: Provenance) -> bool:
    """Whether the sampler's limits exceed those of a finished run of the same problem. Lower limits are refused."""
    pairs = {key: (finished.search.get(key), wanted.search.get(key)) for key in ("effective", "steps")}
    for key, (before, now) in pairs.items():
        if before and now and now < before:
            raise InputError(
                f"sampling.{key} is {now}, but the finished run had {before}; --resume can only raise it. To "
                "start again with the lower value, use --overwrite"
            )
    return any(before != now for before, now in pairs.values())


def output_names(job: Job, figures: bool) -> Callable[[str], bool]:
    """A test of whether the job may write a file of that name. It ignores letter case, as many file systems do."""
    kind = SurveyResult.kind if getattr(job.solver, "is_survey", False) else job.problem.kind
    is_calibrated = job.provenance.search.get("method") == CALIBRATION
    studies, (files, images) = job.studies, _NAMES[kind](job.problem, job.command == "sample" or is_calibrated)
    if is_calibrated:
        files, images = [*files, "cross_validation.csv"], [*images, "depth_law"]
    names, patterns = {_RESULT, SUMMARY, "model.csv", *files}, [rf"resolution_{name}_\w+\.csv" for name in studies]
    if getattr(job.solver, "given", None):  # it reads an estimator, and writes none
        names.discard(ESTIMATOR)
    if figures:
        names.add(_REPORT)
        patterns += [rf"{name}\.png" for name in (*images, *(f"resolution_{name}" for name in studies))]
    return lambda name: name.lower() in names or any(re.fullmatch(pattern, name.lower()) for pattern in patterns)


@dataclass(frozen=True)
class OutputFolder:
    """A job, the folder for its result, and the options of its command."""

    job: Job
    path: Path
    overwrite: bool
    resume: bool
    figures: bool
    profiles: int = PROFILES

    @property
    def checkpoint(self) -> Path:
        return self.path / _CHECKPOINT

    def _configuration(self) -> bytes | None:
        """The configuration that was generated for data files given alone, unless the folder already contains it."""
        if not self.job.made:
            return None
        text = text_in(self.path, self.job.made).encode(errors="backslashreplace")
        return None if file_checksum(self.path / CONFIGURATION) == checksum(text) else text

    def finished_result(self) -> Result | BasinResult | None:
        """With ``--resume``, the result in the folder if it needs no more work."""
        if not self.resume or self.overwrite or self.checkpoint.exists() or not (self.path / _RESULT).exists():
            return None
        result, wanted = load(self.path / _RESULT), self.job.provenance
        stored = result.provenance
        if (stored.fingerprint, stored.units) != (wanted.fingerprint, wanted.units):
            raise InputError(
                f"{self.path}: the result in this folder comes from another configuration or version of jaxseis, so it "
                "cannot be resumed. Choose another folder, or start again with --overwrite instead of --resume"
            )
        return None if _asks_more(wanted, stored) else result

    def is_up_to_date(self, result: Result | BasinResult) -> bool:
        """Whether the folder has all the files of this finished result, as the options ask for them."""
        summary = read_summary(self.path)
        names = [SUMMARY, "model.csv", *summary.get("files", []), *([_REPORT] if self.figures else [])]
        return (
            all((self.path / name).exists() for name in names)
            and summary.get("profiles", PROFILES) == self.profiles
            and result.provenance.configuration == self.job.provenance.configuration
            and not self.job.definition.logs
        )

    def updated(self, result: Result | BasinResult) -> Result | BasinResult:
        """A finished result with the job's title, project and reference models, which take no part in the inversion."""
        wanted, result = self.job.provenance, self.job.compared(result)
        labels = {"title": wanted.title, "configuration": wanted.configuration, "inputs": wanted.inputs}
        return replace(result, provenance=replace(result.provenance, project=wanted.project, **labels))  # type: ignore[arg-type]

    def check(self) -> None:
        """Raise an error before the work starts if the result could not be written."""
        is_output, unfinished = output_names(self.job, self.figures), self.checkpoint.exists()
        names = [path.name for path in sorted(self.path.iterdir())] if self.path.is_dir() else []
        # A name in other letter case is the same file only on some file systems.
        names = list(dict.fromkeys(name.lower() for name in names if is_output(name)))
        paths = [self.path / name for name in (*names, *([CONFIGURATION] if self._configuration() else []))]
        refuse_existing([*paths, self.checkpoint], overwrite=True)
        if unfinished and not (self.resume or self.overwrite or (self.path / _RESULT).exists()):
            raise InputError(
                f"{self.path} contains an unfinished run; continue it with --resume, or start again with --overwrite"
            )
        if self.resume:
            remedy = "jaxseis did not write it, or it has been edited. Move it away, "
            refuse_existing(paths, self.overwrite, own_files(self.path), remedy)
        else:
            refuse_existing(paths, self.overwrite, remedy="continue with --resume, " if unfinished else "")
        refuse_locked(paths)

    def write(self, result: Result | BasinResult) -> None:
        """Write the result. The checkpoint is kept if any chains have not converged, except in a large survey."""
        from jaxseis.workflows.output_files import write_result  # Matplotlib takes a while to import

        options = (self.overwrite, self.figures, self.profiles, self.resume, self._configuration())
        try:
            write_result(result, self.path, *options)
        except InputError as error:
            raise InputError(f"{error}. When you have fixed this, repeat the command with --resume") from error
        is_final = self.job.command != "sample" or isinstance(result, SurveyResult)
        if is_final or all(x.posterior and x.posterior.converged for x in cast(Result, result).sites):
            with suppress(OSError):  # if it is locked, it does no harm
                self.checkpoint.unlink()
