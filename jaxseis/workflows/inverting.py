"""``invert``, ``resolution`` and ``load``: from a configuration or a saved file to a result."""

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
    with noted([]):  # warnings are delayed, so that an error is shown alone
        return make_job(read_definition(source, overrides, searched=True), "resolution" if studies else "invert")


def invert(
    config: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    progress: bool | Progress = True,
) -> Result | BasinResult:
    """Search for the best-fitting model of one site, many sites or a 2D basin.

    This is the Python form of ``jaxseis invert``. For layered models it also collects the acceptable models, which
    fit almost as well as the best one. For credible intervals, use ``sample``.

    Parameters
    ----------
    config : str, Path or dict
        A TOML configuration file, or a dict with the same keys. See docs/configuration.md. In a dict, a data set may
        have the key ``table`` in place of ``file``. Its value maps column names to arrays.
    overrides : dict, optional
        Values that replace those of the configuration, by dotted key, as in ``{"search.seed": 3}``.
    checkpoint : str or Path, optional
        A file in which the progress is saved. A later call with the same problem and settings continues from it.
    progress : bool or callable, default True
        Whether a long run shows its progress. A function is called as ``progress(stage, done, total)`` instead.

    Returns
    -------
    Result or BasinResult
        A ``BasinResult`` if the configuration describes a basin, and otherwise a ``Result``.

    Raises
    ------
    InputError
        If the configuration or the data cannot be used.

    Examples
    --------
    After ``jaxseis example kanto``:

    >>> import jaxseis as js
    >>> result = js.invert("kanto/site.toml", {"search.seed": 3}, progress=False)
    >>> print(result.best.vs.round(1))  # km/s
    [0.6 1.  1.9 3. ]
    """
    return prepare(config, overrides).run_from_python(checkpoint, progress)


def resolution(
    config: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    checkpoint: str | Path | None = None,
    progress: bool | Progress = True,
) -> Result:
    """Invert, and then run studies of how well the data constrain the layered model.

    This is the Python form of ``jaxseis resolution``. The section ``[resolution]`` of the configuration selects the
    studies. By default, every study that applies to the problem is run. See docs/resolution.md.

    Parameters
    ----------
    config : str, Path or dict
        A TOML configuration file, or a dict with the same keys, as for ``invert``.
    overrides : dict, optional
        Values that replace those of the configuration, by dotted key, as in ``{"search.seed": 3}``.
    checkpoint : str or Path, optional
        A file in which the progress is saved. A later call with the same problem and settings continues from it.
    progress : bool or callable, default True
        Whether a long run shows its progress. A function is called as ``progress(stage, done, total)`` instead.

    Returns
    -------
    Result
        The result of the inversion. Its attribute ``studies`` contains the studies by name.

    Raises
    ------
    InputError
        If the configuration or the data cannot be used, or if the configuration describes a basin.

    Examples
    --------
    After ``jaxseis example kanto``:

    >>> import jaxseis as js
    >>> result = js.resolution("kanto/site.toml", {"resolution.studies": ["kernels"]}, progress=False)
    >>> list(result.studies)
    ['kernels']
    """
    return prepare(config, overrides, studies=True).run_from_python(checkpoint, progress)


def load(path: str | Path) -> Result | BasinResult:
    """Read a saved result.

    Parameters
    ----------
    path : str or Path
        The ``result.h5`` of an output folder, or a file that the method ``save`` of a result wrote.

    Returns
    -------
    Result, SurveyResult or BasinResult
        The result, with the same type and fields as when it was saved. A ``SurveyResult`` also gets its trained
        network, if the folder still contains the ``estimator.h5`` that was written with the result.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, is not a result, or has the format of a newer jaxseis.

    Examples
    --------
    After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

    >>> import jaxseis as js
    >>> result = js.load("kanto/out/result.h5")
    >>> result.quality.status
    'good'
    """
    kind, tree = hdf5.read(Path(path))
    if kind == SurveyResult.kind and written_together(Path(path), estimator := Path(path).with_name(ESTIMATOR)):
        tree["estimator"] = hdf5.read(estimator)[1]
    for record in (Result, SurveyResult, BasinResult):
        if kind == record.kind:
            return hdf5.from_tree(record, tree)
    raise InputError(f"{path}: this is a {kind}, not a result")
