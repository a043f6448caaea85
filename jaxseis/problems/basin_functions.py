"""A basin problem as pure JAX functions of ``x``: each cell's depth over max_depth, then the searched sediment."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.core.errors import InputError
from jaxseis.core.layers import LayeredModel
from jaxseis.data.dataset import TYPICAL_RATIO_SIGMA, Accuracy, Kernel, Peers
from jaxseis.data.dispersion import Dispersion
from jaxseis.data.hv_line import HVLine
from jaxseis.data.predicting import in_precision
from jaxseis.forward.basin.ratio import basin_hv, diffuse_ratios
from jaxseis.forward.basin.section import flat_models
from jaxseis.forward.compiling import compiled, is_traced, reversible
from jaxseis.priors.box import in_unit_box
from jaxseis.problems.basin import BasinProblem, cell_centres, interpolation


@compiled(0)
def _velocities(kernel: Kernel, model: LayeredModel, arrays: Sequence[Array]) -> Array:
    return reversible(lambda unroll, model, arrays: kernel(model, model.vs[:0], arrays, unroll))(model, arrays)


class BasinFunctions:
    in_unit_box = True

    def __init__(self, problem: BasinProblem, given: Sequence[HVLine | Dispersion]) -> None:
        self._problem, self._prior, self._data = problem, problem.prior, given
        self._centres = cell_centres(problem.basin, problem.prior.cells or problem.usual_cells())
        self.names = [f"depth.{cell + 1}" for cell in range(len(self._centres))]
        self.names += [item.name for item in problem.prior.searched]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.random((count, len(self.names)))

    def model(self, x: Array, site: str | None = None) -> Array:
        if site is not None:
            raise InputError("a basin has no sites, so do not give one. Its model is the bedrock depth in each cell")
        return x[:, : len(self._centres)] * self._problem.basin.max_depth

    def _offsets(self, x: Array) -> Array:
        """How far the searched values lie from the middle of their ranges."""
        return (x[:, len(self._centres) :] - 0.5) * np.ptp(self._prior.ranges, axis=0).astype(x.dtype)

    def _ratios(self, x: Array) -> Array:
        basin, line, depths = self._problem.basin, self._problem.line, self.model(x)
        if self._prior.wavefield == "diffuse":
            return diffuse_ratios(basin, depths, line.x, line.frequencies, self._prior.directions(), self._offsets(x))
        # Beyond an open side the waves depend on the end cell's depth, so each model is then solved by itself.
        parts = np.asarray(depths)[:, None] if "open" in basin.sides and not is_traced(x) else [depths]
        return jnp.concatenate(
            [basin_hv(basin, own, line.x, line.frequencies, coherent=self._prior.coherent) for own in parts]
        )

    def _dispersion(self, x: Array, curve: Dispersion) -> Array:
        """The curve of flat layers that have the basin's depth at the curve's place."""
        basin, order = self._problem.basin, curve.order()
        depths = self.model(x) @ interpolation(np.array([curve.site.x]), self._centres)[0].astype(x.dtype)
        sediments = basin.materials().sediment + jnp.tensordot(self._offsets(x), self._prior.directions(), 1)
        models = jax.vmap(lambda depth, laws: flat_models(basin, depth[None], laws))(depths, sediments)
        columns = jax.tree.map(lambda values: values[:, 0].T.astype(x.dtype), models)
        arrays = (ordered := curve.take(order)).arrays(Peers([ordered], Accuracy.PRECISE))
        return _velocities(curve.kernel(Accuracy.PRECISE), columns, in_precision(arrays, x.dtype))[np.argsort(order)].T

    def anisotropy(self, x: Array, site: str | None) -> None:
        return None

    def predict(self, x: Array) -> list[Array]:
        return [self._ratios(x) if isinstance(data, HVLine) else self._dispersion(x, data) for data in self._data]

    def misfit(self, x: Array) -> Array:
        return self._problem.line.station_misfits(self._ratios(x)).mean(axis=-1)

    def log_density(self, x: Array) -> Array:
        """All errors are independent and Gaussian, those of H/V in its logarithm."""
        inside = in_unit_box(x.T)
        x, (places, depths, errors) = jnp.where(inside[:, None], x, 0.5), self._problem.boreholes()
        residuals = [(self.model(x) @ interpolation(places, self._centres).T - depths) / errors]
        for data, predicted in zip(self._data, self.predict(x), strict=True):
            if isinstance(data, HVLine):
                known, sigma = (
                    np.isfinite(data.line.hv),
                    data.line.sigma * (1 if data.sigma_is_stated else TYPICAL_RATIO_SIGMA),
                )
                residuals.append(jnp.log(predicted[:, known] / data.line.hv[known]) / sigma[known])
            else:
                residuals.append(
                    jnp.where(jnp.isnan(predicted), Kernel.missing, (predicted - data.observed) / data.sigma)
                )
        return jnp.where(inside, -0.5 * jnp.sum(jnp.concatenate(residuals, axis=1) ** 2, axis=1), -jnp.inf).astype(
            x.dtype
        )
