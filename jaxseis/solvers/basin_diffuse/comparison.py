"""Whether 2D was needed: the section against flat layers under each station, with the same prior and error model."""

import numpy as np

from jaxseis.results.basin import CrossValidation
from jaxseis.solvers.basin_diffuse.descent import Descent
from jaxseis.solvers.basin_diffuse.linear import Unknowns

# A model is better if its misfit of left-out stations is under this share of the other's. Between stations that are
# far apart neither model predicts well, so it is also better if its misfit of all the data is under the second share.
_LEFT_OUT_SHARE, _FITTED_SHARE = 0.9, 0.75
# No station counts with more than this multiple of the median station's misfit. Without an end station the interface is
# extrapolated, far beyond where H/V is linear in it.
_MOST_MISFIT = 2.0


def _misfits(unknowns: Unknowns, descent: Descent) -> np.ndarray:
    """The rms error of ln(H/V) at stations that are left out, and when all are fitted."""
    residuals = descent.posterior(unknowns).left_out().residual, descent.linear.residual
    squares = np.sum(np.square(residuals), axis=-1) / np.maximum(descent.linear.present.sum(axis=-1), 1)
    return np.sqrt(np.minimum(squares, _MOST_MISFIT**2 * np.median(squares, axis=1, keepdims=True)).mean(axis=1))


def cross_validation(unknowns: Unknowns, section: Descent, flat: Descent) -> CrossValidation:
    ours, theirs = _misfits(unknowns, section), _misfits(unknowns, flat)
    shares = np.array([_LEFT_OUT_SHARE, _FITTED_SHARE])
    better = "2D" if any(ours < shares * theirs) else "flat layers" if any(theirs < shares * ours) else "neither"
    return CrossValidation(float(ours[0]), float(theirs[0]), better)
