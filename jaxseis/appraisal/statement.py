"""The prior and the noise model in words, for the report."""

import math
from collections.abc import Sequence

from jaxseis.core.ranges import span_text
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet, relative_theory_error
from jaxseis.priors.site_prior import SitePrior
from jaxseis.problems.noise import knees


def _noise(data: DataSet) -> str:
    sigma = "its stated sigma" if data.sigma_is_stated else "a typical sigma, because none is stated"
    level = f"{'' if data.noise.level else 'most likely '}{span_text(knees(data))} times {sigma}"
    length, tail = data.noise.correlation, data.noise.tail
    correlation = "is estimated" if length is None else f"is {span_text(length)}"
    shape = "are Gaussian" if math.isinf(tail) else f"follow Student's t distribution with {tail:g} degrees of freedom"
    text = f"The errors of {data.name} are {level}. They {shape}, and their correlation length {correlation} (noise)."
    if theory := relative_theory_error(data):
        text += f" A modelling error of about {theory:.2g} times that sigma is added (noise.theory)."
    if (thinned := len(data.thinned().x)) < len(data.x):
        text += f" The {len(data.x)} samples are reduced to {thinned} for the fit."
    return text


def prior_statement(prior: SitePrior, data: Sequence[DataSet], units: Units) -> list[str]:
    return prior.statement(units) + list(map(_noise, data))
