"""SPAC coefficients, from pairs of stations to rings of like distance."""

import numpy as np

# A ring's longest distance is at most this many times its shortest.
_RING = 1.12
# Beyond the second crest of J₀, the widths of a ring and of a band blur it.
_MOST_PHASE = 7.5
_LEAST_SIGMA = 0.02


def ring_table(
    f: np.ndarray, k: np.ndarray, distances: np.ndarray, coherency: np.ndarray, line_error: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """From the complex ``coherency`` ``[frequency, group of windows, pair]``; ``k`` is NaN where no waves were found.

    Sigma holds the groups' scatter, and the error of waves from too few directions. That is judged by the imaginary
    part, which would vanish if they came from all sides alike, and falls with the number of pairs in the ring.
    On a line all pairs point one way, so the relative ``line_error`` of each wavenumber is used instead.
    """
    rings: list[list[int]] = []
    for pair in np.argsort(distances, kind="stable"):
        if not rings or distances[pair] > _RING * distances[rings[-1][0]]:
            rings.append([])
        rings[-1].append(pair)
    pairs, radii = np.array([len(ring) for ring in rings]), np.array([distances[ring].mean() for ring in rings])
    groups = np.stack([coherency[..., ring].real.mean(axis=-1) for ring in rings], axis=-1)
    one_sided = np.stack([np.mean(coherency[..., ring].imag.mean(axis=1) ** 2, axis=-1) for ring in rings], axis=-1)
    directions = one_sided / pairs
    if line_error is not None:
        kr = np.outer(k, radii)
        slope = np.minimum(kr / 2, 1 / np.sqrt(np.pi * kr))  # of J₀, as a root mean square over its swings
        directions = np.minimum(line_error[:, None] * kr * slope, 0.5) ** 2
    sigma = np.sqrt(groups.var(axis=1) + directions + _LEAST_SIGMA**2)
    unaliased = np.maximum(k, np.fmax.accumulate(k))  # a true wavenumber does not fall back
    rows, columns = kept = np.nonzero(unaliased[:, None] * radii <= _MOST_PHASE)
    table = {"frequency_hz": f[rows], "distance_km": radii[columns], "coefficient": groups.mean(axis=1)[kept]}
    return table | {"sigma": sigma[kept], "pairs": pairs[columns]}
