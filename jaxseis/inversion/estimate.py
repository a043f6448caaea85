"""Before a run: the range of data that the bounds allow, and the time that the search will take."""

from dataclasses import replace

import numpy as np

from jaxseis.forward.batching import UNROLLED_LAYERS
from jaxseis.forward.devices import device_count
from jaxseis.inversion.appraisal import fits
from jaxseis.inversion.budget import budget
from jaxseis.inversion.evaluator import Evaluator
from jaxseis.inversion.objective import Variation
from jaxseis.inversion.problem import Problem
from jaxseis.inversion.result import Fit

_MODELS = 128
# One layer matrix at one frequency, on one core of the machine in docs/performance.md.
_LAYER_SECONDS = 1.2e-8


def reach(problem: Problem) -> list[Fit]:
    """Fits with no best model, whose envelope is that of models at the corners of the box and inside it."""
    genes = np.tile(problem.spanning_genes(_MODELS).T, (len(problem.sites), 1, 1))
    found = fits(problem, Evaluator(problem, Variation(), _MODELS)(genes, np.zeros(_MODELS, int)))
    return [replace(fit, misfit=np.nan, predicted=np.full(len(fit.x), np.nan)) for fit in found]


def search_seconds(problem: Problem) -> float:
    """A rough figure for CPU cores, without compilation."""
    slower = (2 if problem.layers > UNROLLED_LAYERS else 1) * (2 if problem.search.precision == "float64" else 1)
    return float(np.prod(budget(problem))) * problem.work() * slower * _LAYER_SECONDS / device_count()
