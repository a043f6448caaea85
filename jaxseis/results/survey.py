"""The results at many sites, as arrays whose first axis runs over the sites."""

from dataclasses import dataclass

import numpy as np

from jaxseis.core.layers import LayeredModel
from jaxseis.results.result import Table

AMORTISED, MCMC = "amortised", "mcmc"


@dataclass(frozen=True)
class Survey:
    """Large arrays are float32. Depths count from the ground or the seafloor.

    Attributes
    ----------
    sites : table
        A row for each site: ``site`` (its name), ``method``, ``quality``, ``misfit`` (of its best profile), ``reach_km``
        (the depth of investigation), ``shallowest_km`` and ``converged``.
    positions : table
        A row for each site, with the columns that any site has of ``x_km``, ``y_km``, ``latitude``, ``longitude``,
        ``elevation_km`` and ``borehole_depth_km``. NaN where a site has none.
    reasons : table
        A row for each reason for a verdict: the ``site``'s index and the ``text``. Sorted by site, the worst first.
    depth : ndarray
        In km, from 0.
    vs : ndarray
        The 5th, 50th and 95th percentile of Vs, ``[site, percentile, depth]``.
    products : dict of table
        By the product's name, a row for each site: ``best``, ``p05``, ``p50``, ``p95``, ``share`` and ``resolved``.
    units : dict of str
        The unit of each product.
    classes : dict of table
        By building code, a row for each site and a column for each class, with its probability.
    models : LayeredModel
        Whole profiles that fit the data, ``[site, profile, layer]``, the best first. Unused layers have no thickness.
    misfits : ndarray
        Their misfits, ``[site, profile]``.
    curves : table
        A row for each data set, sorted by site: the ``site``'s index, ``kind``, ``name``, ``weight``, ``misfit``, its
        number of ``samples``, its ``details`` of one value as JSON, and the columns of ``Posterior.noise`` but "data".
    samples : table
        The samples of all data sets, one after another: ``x``, ``observed``, ``sigma`` and ``mode``; the best
        profile's ``predicted``; and the ``p05``, ``p50`` and ``p95`` of the profiles' predictions.
    """

    sites: Table
    positions: Table
    reasons: Table
    depth: np.ndarray
    vs: np.ndarray
    products: dict[str, Table]
    units: dict[str, str]
    classes: dict[str, Table]
    models: LayeredModel
    misfits: np.ndarray
    curves: Table
    samples: Table
