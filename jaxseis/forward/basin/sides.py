"""The transmitting boundaries of the thin-layer method (Waas 1972; Lysmer and Drake 1972), and the incident waves.

They do not depend on the interface inside the section, so they are solved once for each frequency, in NumPy.
"""

from typing import NamedTuple

import numpy as np

from jaxseis.core.arrays import AnyArray
from jaxseis.forward.basin.elements import line_matrices, mirror
from jaxseis.forward.basin.mesh import Mesh
from jaxseis.forward.basin.section import Materials


class Side(NamedTuple):
    """The stiffness of all that lies beyond a line, and the load on it of the wave that comes in from there."""

    stiffness: AnyArray
    load: AnyArray

    def mirrored(self) -> "Side":
        sign = mirror(self.load.shape[-1])
        return Side(self.stiffness * sign * sign[:, None], self.load * sign)


class Setting(NamedTuple):
    """All that the solver needs at one frequency, or stacked for many."""

    omega: AnyArray
    edges: AnyArray
    left: Side
    right: Side


def right_side(materials: Materials, edges: np.ndarray, depth: float, omega: float) -> Side:
    """Modes φ·exp(−ikx) solve (k²A + ik(B − Bᵀ) + C)φ = 0, which is linear in k² once w is divided by −ik.

    Those that decay to the right make up any outgoing field. The incident wave is the fundamental mode travelling to
    the left, with a surface amplitude √(|u|² + |w|²) of 1.
    """
    a, b, c, _ = line_matrices(materials, edges, depth, omega)
    half, skew = len(a) // 2, b - b.T
    quadratic, constant = a.copy(), c.copy()
    quadratic[:half, half:], constant[half:, :half] = skew[:half, half:], -skew[half:, :half]
    squares, modes = np.linalg.eig(np.linalg.solve(quadratic, -constant))
    k = -1j * np.sqrt(-squares)
    modes[half:] *= -1j * k
    stiffness = 1j * a @ np.linalg.solve(modes.T, (modes * k).T).T - b
    fundamental = np.argmax(k.real + 2 * k.imag)  # the slowest of those that travel
    incident = modes[:, fundamental] * mirror(len(a))
    incident *= np.exp(-1j * np.angle(incident[half])) / np.linalg.norm(incident[[0, half]])
    return Side(stiffness, (1j * k[fundamental] * a + b + stiffness) @ incident)


def settings(materials: Materials, mesh: Mesh, frequencies: np.ndarray, outside: tuple[float, float]) -> Setting:
    omegas = 2 * np.pi * frequencies
    solved = {}
    for depth in set(outside):
        sides = [right_side(materials, edges, depth, omega) for edges, omega in zip(mesh.edges, omegas, strict=True)]
        solved[depth] = Side(*map(np.stack, zip(*sides, strict=True)))
    return Setting(omegas, mesh.edges, solved[outside[0]].mirrored(), solved[outside[1]])
