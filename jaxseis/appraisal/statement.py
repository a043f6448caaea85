"""The prior and the noise model in words, for the report."""

import math
from collections.abc import Sequence

from jaxseis.core.ranges import span_text
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet, relative_theory_error
from jaxseis.priors.site_prior import SitePrior
from jaxseis.problems.noise import knees


def _noise(data: DataSet) -> str:
    sigma = "its sigma" if data.sigma_is_stated else "a typical sigma, since it states none"
    level = f"{'' if data.noise.level else 'most likely '}{span_text(knees(data))} times {sigma}"
    length = data.noise.correlation
    correlation = "an unknown correlation" if length is None else f"a correlation length of {span_text(length)}"
    tail = "are Gaussian" if math.isinf(data.noise.tail) else f"have Student's tail of {data.noise.tail:g} degrees"
    thinned = len(data.thinned().x)
    fitted = f" Its {len(data.x)} samples are fitted as {thinned}." if thinned < len(data.x) else ""
    theory = relative_theory_error(data)
    added = f" A theory error of about {theory:.2g} times that sigma is added (noise.theory)." if theory else ""
    return f"The errors of {data.name} are {level}, with {correlation}, and {tail} (noise).{added}{fitted}"


def prior_statement(prior: SitePrior, data: Sequence[DataSet], units: Units) -> list[str]:
    return prior.statement(units) + list(map(_noise, data))
