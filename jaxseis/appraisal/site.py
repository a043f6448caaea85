"""A site's products."""

from dataclasses import replace

import jax
import numpy as np

from jaxseis.appraisal.resolved import resolved_products, sensed_depths
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.priors.space import build_space
from jaxseis.problems.layered import Problem
from jaxseis.results.boundaries import has_mantle, moho_depth
from jaxseis.results.products import (
    _AMPLIFIED_MODELS,
    _FINE_LAYERS,
    product_table,
    profile_products,
    response_products,
    spread_sample,
)
from jaxseis.results.result import Products
from jaxseis.results.site_class import class_table


def finely_layered(problem: Problem, genes: np.ndarray, site: int) -> LayeredModel:
    """As ``Problem.models``, but for the sub-layers of a law of depth, which are too coarse for the top 30 m."""
    bounds = problem.bounds_at(site)
    layers = tuple(replace(x, sublayers=_FINE_LAYERS) if x.vs.varies else x for x in bounds.layers)
    columns = build_space(replace(bounds, layers=layers))[0].decode(genes.T.astype(float))[0]
    return below_water(jax.tree.map(np.transpose, columns))


def site_products(problem: Problem, genes: np.ndarray, site: int) -> Products:
    """The first model is the best."""
    genes = genes[spread_sample(len(genes), _AMPLIFIED_MODELS)]
    sample = problem.models(genes, site)
    response, curves = response_products(sample)
    fine = finely_layered(problem, genes, site)
    found = profile_products(fine, sample.thickness.sum(axis=1)) | response
    found |= {"Moho depth": ("km", moho_depth(sample))} if has_mantle(sample) else {}
    data = [problem.data[index] for index in problem.curves[problem.sites[site]]]
    resolved = resolved_products(found, sensed_depths(data), data)
    best = class_table(jax.tree.map(lambda x: x[:1], fine))
    classes = {"code": best["code"], "class": best["class"], "resolved": np.full(len(best["code"]), resolved["Vs30"])}
    return Products(product_table(found, resolved), curves, classes)
