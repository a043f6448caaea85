"""``invert``, ``resolution`` and ``load``: from a configuration to a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxseis.core.errors import InputError, noted
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Result
from jaxseis.results.survey import SurveyResult
from jaxseis.solvers.monitor import Progress
from jaxseis.storage import hdf5
from jaxseis.workflows.definition import Source, read_definition
from jaxseis.workflows.job import Job, make_job
from jaxseis.workflows.manifest import ESTIMATOR, written_together


def prepare(source: Source, overrides: Mapping[str, Any] | None = None, *, studies: bool = False) -> Job:
    with noted([]):  # the warnings wait, so that a refusal stands alone
        return make_job(read_definition(source, overrides, searched=True), "resolution" if studies else "invert")


def invert(
    config: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    progress: bool | Progress = True,
) -> Result | BasinResult:
    """Run the inversion that a TOML file, or a dict with the same keys, describes: one site, many, or a basin.

    In a dict, a data set may have ``table``, a mapping from column names to arrays, in place of ``file``.
    ``overrides`` maps dotted keys to values, as in ``{"search.seed": 3}``. ``checkpoint`` and ``progress`` are as in
    ``Problem.invert``. Bad input raises ``InputError``.
    """
    return prepare(config, overrides).run_from_python(checkpoint, progress)


def resolution(
    config: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    progress: bool | Progress = True,
) -> Result:
    """As ``invert``, and then the studies under ``[resolution]``, which the result holds in ``studies``."""
    return prepare(config, overrides, studies=True).run_from_python(checkpoint, progress)


def load(path: str | Path) -> Result | BasinResult:
    """Read a ``result.h5``. A survey's result also gets the ``estimator.h5`` that was written beside it."""
    kind, tree = hdf5.read(Path(path))
    if kind == SurveyResult.kind and written_together(Path(path), estimator := Path(path).with_name(ESTIMATOR)):
        tree["estimator"] = hdf5.read(estimator)[1]
    for record in (Result, SurveyResult, BasinResult):
        if kind == record.kind:
            return hdf5.from_tree(record, tree)
    raise InputError(f"{path}: this is a {kind}, not a result")
