"""``basin_hv``: H/V over a section, under either wavefield."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxseis.core.arrays import AnyArray, ArrayLike
from jaxseis.core.errors import InputError, warn
from jaxseis.forward.basin import green, prism, response
from jaxseis.forward.basin.mesh import COARSEST, PER_WAVELENGTH, TO_SAVE_MEMORY, make_mesh
from jaxseis.forward.basin.section import Basin
from jaxseis.forward.batching import samples
from jaxseis.forward.compiling import is_traced
from jaxseis.forward.devices import Memory, check_memory


def check_stations(basin: Basin, stations: np.ndarray, names: Sequence[str] | np.ndarray | None = None) -> None:
    margin = 1e-9 * (basin.x[1] - basin.x[0])
    outside = (stations < basin.x[0] - margin) | (stations > basin.x[1] + margin)
    if outside.any():
        name = "" if names is None else f" {names[int(outside.argmax())]}"
        raise InputError(
            f"the station{name} at x = {stations[outside][0]:g} km is outside the section, which runs from "
            f"{basin.x[0]:g} to {basin.x[1]:g} km"
        )


def _check_elements(largest: float, basin: Basin, frequency: float) -> None:
    allowed = basin.shortest_wavelength(frequency) / COARSEST
    if largest > allowed * (1 + 1e-6):
        warn(
            f"the mesh is too coarse above {frequency * allowed / largest:.3g} Hz: at {frequency:g} Hz its elements "
            f"of {largest:.3g} km should be at most {allowed:.3g} km"
        )


def _rayleigh(
    basin: Basin, depths: AnyArray, x: np.ndarray, f: np.ndarray, element: float | None, coherent: bool, dtype: np.dtype
) -> Array:
    mesh = make_mesh(basin, f, depths.shape[-1], element or basin.shortest_wavelength(f.max()) / PER_WAVELENGTH)
    _check_elements(max(mesh.width, np.diff(mesh.edges[0, : mesh.upper_rows + 1]).max()), basin, f.max())
    check_memory(Memory(each_device=mesh.solve_bytes(2)), f"a mesh of {mesh.columns:,} columns", TO_SAVE_MEMORY)
    prepared = response.in_precision(response.survey(basin, mesh, x, f, basin.outside_depths(depths)), dtype)
    return response.ratios(prepared, jnp.asarray(depths, dtype), coherent)


def diffuse_ratios(
    basin: Basin,
    depths: AnyArray,
    stations: np.ndarray,
    frequencies: np.ndarray,
    directions: np.ndarray,
    offsets: AnyArray,
    element: float | None = None,
) -> Array:
    """Diffuse H/V ``[model, station, frequency]``, differentiable in ``depths`` ``[model, cell]`` and ``offsets``.

    ``offsets`` ``[model, searched]`` move ``basin.materials().sediment`` along ``directions``
    ``[searched, layer, property, term]``. The mesh is made for ``basin`` itself, and does not follow them.
    """
    size = prism.element_size(basin, frequencies.max(), prism.FINE)
    fineness = prism.FINE._replace(per_wavelength=prism.FINE.per_wavelength * size / (element or size))
    cells = depths.shape[-1]
    per_cell = max(math.ceil((basin.x[1] - basin.x[0]) / cells / (element or size) - 1e-6), 1)
    least = Memory(each_device=2e4 * (basin.max_depth / (element or size)) ** 2 * cells * per_cell)
    check_memory(least, "the mesh", TO_SAVE_MEMORY)
    grid = prism.make_grid(basin, stations, frequencies, cells * per_cell, fineness)
    _check_elements(element or size, basin, frequencies.max())
    check_memory(Memory(each_device=grid.solve_bytes()), f"a mesh of {grid.columns:,} columns", TO_SAVE_MEMORY)
    # A copy for float64, because JAX remembers the precision in which it first traced a NumPy array.
    materials, directions = basin.materials(), np.array(directions, float)

    def summed(depth: Array, offset: Array, derivatives: bool) -> green.Powers:
        """Always in float64: Im G can be a millionth of the stiffness's largest terms."""
        with jax.enable_x64(True):
            change = sum(x * direction for x, direction in zip(offset.astype(float), directions, strict=True))
            moved = materials._replace(sediment=materials.sediment + change)
            parts = green.powers(grid.prism, grid.waves, moved, depth.astype(float), directions, derivatives)
            sums = jax.tree.map(lambda part: jax.ops.segment_sum(part, grid.waves.frequency, len(frequencies)), parts)
            return jax.tree.map(lambda total: total.astype(depth.dtype), sums)

    def solved(derivatives: bool, *model: Array) -> green.Powers:
        """``vmap`` would trace the solver again outside float64, so it is made to loop over the models instead."""
        function = partial(summed, derivatives=derivatives)
        return (sequential_vmap(function) if is_traced(model) else function)(*model)

    @jax.custom_jvp
    def powers(depth: Array, offset: Array) -> Array:
        return solved(False, depth, offset).values

    @powers.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        values, by_depth, by_sediment = solved(True, *primals)
        assert by_depth is not None and by_sediment is not None
        return values, jnp.sum(tangents[0] * by_depth, axis=-1) + jnp.sum(tangents[1] * by_sediment, axis=-1)

    def ratio(model: tuple[Array, Array]) -> Array:
        depth, offset = model
        columns = green.with_sides(jnp.repeat(depth, per_cell), basin.sides, grid.beyond)
        across, along, vertical = jnp.split(powers(columns, offset).T, 3)
        return jnp.sqrt((across + along) / (2 * vertical))

    dtype = jnp.result_type(float, depths)
    models = jnp.asarray(depths, dtype), jnp.asarray(offsets, dtype)
    return lax.map(ratio, models) if is_traced(models) else jnp.stack([ratio(x) for x in zip(*models, strict=True)])


def basin_hv(
    basin: Basin,
    depth: ArrayLike,
    stations: ArrayLike,
    frequencies: ArrayLike,
    *,
    element: float | None = None,
    coherent: bool = False,
    wavefield: str = "rayleigh",
) -> Array:
    """Compute H/V at stations on a 2D section of a basin, by the finite-element method.

    The wavefield "rayleigh" consists of fundamental-mode Rayleigh waves that arrive from the left (l) and from the
    right (r). The 2D model follows Uebayashi et al.; adding the two waves in power is a choice of jaxseis::

        H/V = √[(|Hl|² + |Hr|²) / (|Vl|² + |Vr|²)]

    The wavefield "diffuse" consists of all waves from all directions (Sánchez-Sesma et al. 2011)::

        H/V = √[(Im G₁₁ + Im G₂₂) / (2·Im G₃₃)]

    G is the Green's function with the source and the receiver at the station. For flat layers, this equals
    ``diffuse_hv``. See docs/methods.md for the numerical methods.

    Parameters
    ----------
    basin : Basin
        The extent and the materials of the section.
    depth : array_like
        The bedrock depth in km, with the shape ``[..., cell]``. The cells have equal widths and cover the section.
        Any leading axes are a population. The dtype sets the precision, and the result can be differentiated with
        respect to this argument.
    stations : array_like
        The positions of the stations along the section, in km.
    frequencies : array_like
        The frequencies, in Hz. They must be positive.
    element : float, optional
        The largest size of an element, in km. The default is a fifth or a sixth of the shortest S wavelength.
    coherent : bool, default False
        Add the two Rayleigh waves in amplitude instead of in power. This is only for the wavefield "rayleigh".
    wavefield : {"rayleigh", "diffuse"}, default "rayleigh"
        The wavefield. A diffuse wavefield ignores Q, and is always solved in float64.

    Returns
    -------
    jax.Array
        The ratio, with the shape ``[..., station, frequency]``.

    Raises
    ------
    InputError
        If a station is outside the section, if a depth is outside 0 to ``max_depth``, or if the mesh needs too much
        memory. Also if a side is "open" under the wavefield "rayleigh", and the depth at that end is traced by
        ``jax.jit`` or ``jax.grad``, or differs within the population.

    Examples
    --------
    >>> import jaxseis as js
    >>> basin = js.Basin((0, 1), max_depth=0.2, sediment=js.Material(1.9, 0.6, 1.8), bedrock=js.Material(3, 1.5, 2.3))
    >>> js.basin_hv(basin, depth=[0.05, 0.15, 0.1], stations=[0.3, 0.6], frequencies=[0.7]).shape
    (2, 1)
    """
    if wavefield not in ("rayleigh", "diffuse"):
        raise InputError(f'wavefield is {wavefield!r}; it must be "rayleigh" or "diffuse"')
    if coherent and wavefield == "diffuse":
        raise InputError(
            'coherent applies only to the wavefield "rayleigh"; the waves of a diffuse field are incoherent'
        )
    x, f = np.asarray(samples(stations, "stations")), np.asarray(samples(frequencies, "frequencies", positive=True))
    check_stations(basin, x)
    if is_traced(depth):
        depth = jnp.asarray(depth)
    else:
        depth = np.asarray(depth)
        if depth.ndim < 1 or not depth.size or not np.all((depth >= 0) & (depth <= basin.max_depth * (1 + 1e-6))):
            raise InputError(f"depth: expected a depth from 0 to max_depth ({basin.max_depth:g} km) for each cell")
    if element is not None and not element > 0:
        raise InputError(f"element is {element}; it must be a positive size in km")
    dtype, depths = jnp.promote_types(jnp.result_type(float, depth), jnp.float32), depth.reshape(-1, depth.shape[-1])
    if wavefield == "diffuse":
        directions, offsets = np.zeros((0, *basin.materials().sediment.shape)), np.zeros((len(depths), 0))
        values = diffuse_ratios(basin, jnp.asarray(depths, dtype), x, f, directions, offsets, element)
    else:
        values = _rayleigh(basin, depths, x, f, element, coherent, dtype)
    return values.reshape(*depth.shape[:-1], *values.shape[1:])
