"""Array types for annotations. JAX is named only to the type checker, so that processing records need not load it."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike as ArrayLike  # what users may pass: numbers, lists, and arrays of any library

if TYPE_CHECKING:
    import jax

    AnyArray = jax.Array | np.ndarray
else:
    AnyArray = np.ndarray

# For formulas that return the kind of value that they are given.
ArrayT = TypeVar("ArrayT", np.ndarray, "jax.Array", AnyArray)
Numeric = TypeVar("Numeric", float, np.ndarray, "jax.Array", AnyArray)
