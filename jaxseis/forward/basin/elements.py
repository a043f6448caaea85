"""The element matrices, written once, for NumPy or JAX.

With displacement U = (u, w) along a vertical line, virtual work is ∫ (v′ᵀA U′ + v′ᵀB U + vᵀBᵀU′ + vᵀC U) dx.
The same A, B and C give a column of elements, and the thin-layer equations of the side boundaries.
"""

from typing import NamedTuple

import numpy as np

from jaxseis.core.arrays import AnyArray, ArrayT
from jaxseis.forward.basin.section import Materials

POINTS = 0.5 + 0.5 * np.sqrt(0.6) * np.array([-1, 0, 1])
WEIGHTS = np.array([5, 8, 5]) / 18
# ∫N′N′, ∫N′N and ∫NN of the three quadratic shape functions over a unit width.
STIFFNESS = (np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3).tolist()
MIXED = (np.array([[-3, -4, 1], [4, 0, -4], [-1, 4, 3]]) / 6).tolist()
MASS = (np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30).tolist()
# What Gauss's rule of two points leaves out of ∫NN. It has the other two integrals exactly.
BEYOND_TWO_POINTS = (np.outer([1, -2, 1], [1, -2, 1]) / 45).tolist()


class Line(NamedTuple):
    """A, B and C, with all of u before the other components. ``reduced`` is the part of C that takes two points."""

    a: AnyArray
    b: AnyArray
    c: AnyArray
    reduced: AnyArray | None = None

    @property
    def transposed_b(self) -> AnyArray:
        return self.b.T if self.b.ndim == 2 else self.b.swapaxes(1, 2)

    def block(self, i: int, j: int, width: AnyArray | float) -> AnyArray:
        """The stiffness between node lines i and j (left, middle, right) of a column of this width."""
        mixed = MIXED[i][j] * self.b + MIXED[j][i] * self.transposed_b
        whole = STIFFNESS[i][j] / width * self.a + mixed + MASS[i][j] * width * self.c
        return whole if self.reduced is None else whole - BEYOND_TWO_POINTS[i][j] * width * self.reduced

    def element(self, width: AnyArray | float) -> AnyArray:
        """The whole column: the unknowns of its left, middle and right lines."""
        return self.a.__array_namespace__().block([[self.block(i, j, width) for j in range(3)] for i in range(3)])


class Rows(NamedTuple):
    """Each row at six points of quadrature, three in its sediment and three in its rock: ``[row, function, point]``
    for the shape functions, ``[row, 1]`` for the first two, and otherwise ``[row, point]``."""

    filled: AnyArray  # the sediment's share of the height
    contrast: AnyArray  # of the shear moduli
    shape: AnyArray
    slope: AnyArray
    stretch: AnyArray  # dz/dξ
    weight: AnyArray  # dξ
    p_modulus: AnyArray
    shear: AnyArray
    density: AnyArray

    def integral(self, modulus: AnyArray, left: AnyArray, right: AnyArray) -> AnyArray:
        """``[row, 3, 3]``."""
        return ((modulus * self.weight * self.stretch)[:, None, None] * left[:, :, None] * right[:, None]).sum(axis=-1)


def mirror(size: int, odd: int | None = None) -> np.ndarray:
    """Reflection in x changes the sign of u, which has the first ``odd`` unknowns, or half."""
    return np.where(np.arange(size) < (odd or size // 2), -1, 1).astype(np.int8)


def row_points(materials: Materials, edges: AnyArray, depth: AnyArray | float) -> Rows:
    """For sediment down to ``depth``.

    In the row that the interface cuts, the shape functions are quadratic in shear compliance, ∫dz/μ, and not in z.
    They then have the kink that the true displacement has, and the matrices change smoothly with the depth.
    """
    xp = edges.__array_namespace__()
    top, height = edges[:-1, None], xp.diff(edges)[:, None]
    points, weights = POINTS.astype(edges.dtype), WEIGHTS.astype(edges.dtype)
    filled = xp.where(depth >= top + height, 1, xp.where(depth < top, 0, (depth - top) / height))
    _, vs, density, _ = materials.sediment_at(top + 0.5 * height)
    contrast = density * vs**2 / (materials.bedrock[2] * materials.bedrock[1] ** 2)
    compliance = filled + (1 - filled) * contrast
    cut = filled / compliance

    def both(sediment: AnyArray, rock: AnyArray) -> AnyArray:
        return xp.concatenate([sediment + 0 * top * points, rock + 0 * top * points], axis=-1)

    xi = both(cut * points, cut + (1 - cut) * points)
    weight, stretch = (
        both(cut * weights, (1 - cut) * weights),
        both(height * compliance, height * compliance / contrast),
    )
    sediment = materials.sediment_at(top + filled * height * points)
    vp, vs, density, loss = (both(soft, hard) for soft, hard in zip(sediment, materials.bedrock, strict=True))
    p_modulus, shear = (density * velocity**2 * (1 + 1j * loss) for velocity in (vp, vs))
    shape = xp.stack([(1 - xi) * (1 - 2 * xi), 4 * xi * (1 - xi), xi * (2 * xi - 1)], axis=1)
    slope = xp.stack([4 * xi - 3, 4 - 8 * xi, 4 * xi - 1], axis=1) / stretch[:, None]
    return Rows(filled, contrast, shape, slope, stretch, weight, p_modulus, shear, density)


def row_matrices(materials: Materials, edges: AnyArray, depth: AnyArray | float, omega: AnyArray | float) -> Line:
    """Each row's 6×6 matrices of P-SV motion."""
    xp, rows = edges.__array_namespace__(), row_points(materials, edges, depth)
    shape, slope, p_modulus, shear, integral = rows.shape, rows.slope, rows.p_modulus, rows.shear, rows.integral
    inertia = omega**2 * integral(rows.density, shape, shape)
    zero = xp.zeros_like(inertia)
    return Line(
        xp.block([[integral(p_modulus, shape, shape), zero], [zero, integral(shear, shape, shape)]]),
        xp.block([[zero, integral(p_modulus - 2 * shear, shape, slope)], [integral(shear, shape, slope), zero]]),
        xp.block(
            [[integral(shear, slope, slope) - inertia, zero], [zero, integral(p_modulus, slope, slope) - inertia]]
        ),
    )


def row_unknowns(rows: int, components: int = 2) -> np.ndarray:
    """Where each row's unknowns are in a line."""
    nodes = 2 * np.arange(rows)[:, None] + np.arange(3)
    return np.concatenate([nodes + component * (2 * rows + 1) for component in range(components)], axis=1)


def assembled(rows: ArrayT) -> ArrayT:
    """A line's matrix from those of its rows."""
    xp, unknowns = rows.__array_namespace__(), row_unknowns(len(rows), rows.shape[-1] // 3)
    size, at = unknowns.max() + 1, (unknowns[:, :, None], unknowns[:, None, :])
    total = xp.zeros((size, size), rows.dtype)
    if xp is np:
        np.add.at(total, at, rows)
        return total
    return total.at[at].add(rows)


def line_matrices(materials: Materials, edges: AnyArray, depth: AnyArray | float, omega: AnyArray | float) -> Line:
    """The rows assembled, with the dashpots of the viscous base (Lysmer and Kuhlemeyer 1969)."""
    xp, line = edges.__array_namespace__(), Line(*map(assembled, row_matrices(materials, edges, depth, omega)[:3]))
    size = len(line.a)
    vp, vs, density, _ = materials.bedrock
    index = np.arange(size)
    dashpots = density * (vs * (index == size // 2 - 1) + vp * (index == size - 1))
    return line._replace(c=line.c + 1j * omega * xp.diag(dashpots))


def element_matrices(
    materials: Materials, edges: AnyArray, depth: AnyArray | float, omega: AnyArray | float, width: AnyArray | float
) -> AnyArray:
    """Each row's whole element, 18×18: the six unknowns of its left, middle and right lines."""
    return row_matrices(materials, edges, depth, omega).element(width)
