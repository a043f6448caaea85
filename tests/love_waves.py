"""SH waves from the moduli L = ρ·Vsv² and N = xi·L, with no equivalent layers. Nothing is shared with the package."""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.optimize import brentq

import jaxseis as js

# Sediment, a crust with a slow middle, and the mantle.
CRUST = js.LayeredModel(
    *np.array([[2, 10, 8, 15, 0], [3.6, 6, 5.6, 6.8, 8], [2, 3.5, 3.2, 3.9, 4.5], [2.2, 2.7, 2.7, 3, 3.3]])
)
XI = np.array([1.4, 0.85, 1.2, 1.0, 1.1])
_DEGREE = 6


def one_layer(model, xi, period, mode):
    """The root of tan(ν₁·h) = L₂·ν₂ / (L₁·ν₁), the period equation of Anderson (1962); NaN beyond the cut-off."""
    omega, rigidity = 2 * np.pi / period, model.density * model.vs**2

    def phase(c):
        nu = omega * np.sqrt(np.abs(model.density - np.multiply(xi, rigidity) / c**2) / rigidity)
        return nu[0] * model.thickness[0] - np.arctan2(*(rigidity * nu)[::-1]) - mode * np.pi

    low, high = model.vs * np.sqrt(xi)
    return brentq(phase, low, high, xtol=1e-14) if phase(high) > 0 else np.nan


def _assembled(sizes, *terms):
    """Spectral elements from the surface down. A term is (weight(element, depth), whether it is of the slopes)."""
    nodes = np.r_[-1, legendre.Legendre.basis(_DEGREE).deriv().roots(), 1]
    points, weights = legendre.leggauss(_DEGREE + 3)
    basis = np.linalg.inv(legendre.legvander(nodes, _DEGREE))
    values, slopes = legendre.legval(points, basis), legendre.legval(points, legendre.legder(basis))
    found = np.zeros((len(terms), *[_DEGREE * len(sizes) + 1] * 2))
    for element, (size, top) in enumerate(zip(sizes, np.cumsum(sizes) - sizes, strict=True)):
        own = slice(_DEGREE * element, _DEGREE * (element + 1) + 1)
        for matrix, (weight, of_slopes) in zip(found, terms, strict=True):
            shapes = slopes * 2 / size if of_slopes else values
            matrix[own, own] += shapes * weight(element, top + size * (points + 1) / 2) * weights @ shapes.T * size / 2
    return found[:, :-1, :-1]


def finite_elements(model, xi, period, count):
    """Phase and group velocity ``[2, mode]``; NaN for a mode that is not trapped.

    The modes are those of (ω²·ρ − K)·v = k²·N·v, and U = ∫N·v² / (c·∫ρ·v²).
    """
    omega, first = 2 * np.pi / period, 0.4 * period * model.vs.min()
    pieces = np.ceil(model.thickness[:-1] / first).astype(int)
    sizes = np.append(np.repeat(model.thickness[:-1] / pieces, pieces), first * 1.6 ** np.arange(16))
    layer = np.repeat(np.arange(len(model.vs)), [*pieces, 16])
    density, rigidity = model.density[layer], (model.density * model.vs**2)[layer]
    mass, across, stiffness = _assembled(
        sizes,
        (lambda e, z: density[e], False),
        (lambda e, z: rigidity[e] * xi[layer[e]], False),
        (lambda e, z: rigidity[e], True),
    )
    squares, shapes = eigh(omega**2 * mass - stiffness, across, subset_by_index=[len(mass) - count, len(mass) - 1])
    c = omega / np.sqrt(squares)
    group = 1 / (c * np.sum(shapes * (mass @ shapes), axis=0))
    return np.where(c < model.vs[-1] * xi[-1] ** 0.5, [c, group], np.nan)[:, ::-1]


def toroidal(model, xi, order, radius=6370.0):
    """The period and phase velocity of the fundamental toroidal mode of the shells above the half-space.

    With y = W/r, ω²·∫ρ·r⁴·y² = ∫L·r⁴·y′² + (l − 1)(l + 2)·∫N·r²·y².
    """
    rigidity = model.density * model.vs**2
    mass, across, stiffness = _assembled(
        model.thickness[:-1],
        (lambda e, z: model.density[e] * (radius - z) ** 4, False),
        (lambda e, z: rigidity[e] * xi[e] * (radius - z) ** 2, False),
        (lambda e, z: rigidity[e] * (radius - z) ** 4, True),
    )
    omega = eigh(stiffness + (order - 1) * (order + 2) * across, mass, subset_by_index=[0, 0])[0][0] ** 0.5
    return 2 * np.pi / omega, omega * radius / (order + 0.5)


def sh_motion(model, xi, slowness, frequencies, depth):
    """The motion at ``depth`` under a unit motion of the free surface, for a plane wave in elastic layers."""
    rigidity, omega = model.density * model.vs**2, 2 * np.pi * frequencies
    eta = np.emath.sqrt((model.density - xi * rigidity * slowness**2) / rigidity)
    edges = np.minimum(np.r_[0, np.cumsum(model.thickness[:-1]), np.inf], depth)
    motion, traction = np.ones(len(omega)), np.zeros(len(omega))
    for h, own, impedance in zip(np.diff(edges), eta, rigidity * eta, strict=True):
        cos, sin = np.cos(omega * own * h), np.sin(omega * own * h)
        motion, traction = cos * motion + sin * traction / impedance, cos * traction - sin * motion * impedance
    return motion.real
