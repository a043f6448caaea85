"""The accuracy of the method "line" on random lines and noise. Run: python benchmarks/linear_arrays.py"""

import warnings

import numpy as np
import obspy

import jaxseis as js

RATE, SAMPLES, SCENES = 100, 18_000, 80


def true_velocity(frequency):
    return 150 + 170 * np.exp(-frequency / 12)


def directions(kind, rng):
    """Angles to the line in degrees, and their powers."""
    everywhere = rng.uniform(0, 360, 60), rng.lognormal(0, 0.5, 60) / 60
    if kind == "all round":
        return everywhere
    if kind == "a road beside the line":
        return 90 + rng.uniform(20, 85) * np.linspace(-1, 1, 30) + rng.normal(0, 3), np.full(30, 1 / 30)
    count = rng.integers(1, 5)
    widths = rng.choice([1, 10, 30, 60], (count, 1))
    angles = (rng.uniform(0, 360, (count, 1)) + widths * rng.uniform(-1, 1, (count, 10))).ravel()
    sectors = angles, np.repeat(rng.dirichlet(np.full(count, 2)), 10) / 10
    return sectors if kind == "sectors" else np.hstack([sectors, everywhere])


def scene(kind, rng):
    """8 to 48 stations, not always even or straight, with incoherent noise and sometimes a faster mode."""
    count, spacing = rng.choice([8, 12, 24, 24, 48]), rng.choice([2, 3, 5])
    xy = spacing * (np.outer(np.arange(count), [1, 0]) + rng.choice([0, 0, 0.1]) * rng.normal(size=(count, 2)))
    f, spectra, modes = np.fft.rfftfreq(SAMPLES, 1 / RATE), 0, [(1, 1), (1.6, 0.2)][: rng.choice([1, 1, 2])]
    for angle, power in zip(*directions(kind, rng), strict=True):
        paths = xy @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
        for speed, share in modes:
            source = np.sqrt(power * share) * rng.normal(size=(len(f), 2)) @ [1, 1j] * (f > 2)
            phases = np.outer(paths, 2 * np.pi * f / (speed * true_velocity(f))).astype("f4")
            spectra = spectra + source * (np.cos(phases) - 1j * np.sin(phases))
    rows = np.fft.irfft(spectra)
    rows += rng.choice([0.1, 0.3, 0.7]) * rows.std() * rng.normal(size=rows.shape)
    places = {f"G{n}": point for n, point in enumerate(xy)}
    headers = ({"station": name, "channel": "DPZ", "sampling_rate": RATE} for name in places)
    return obspy.Stream([obspy.Trace(row, own) for row, own in zip(rows, headers, strict=True)]), places


def main():
    warnings.simplefilter("ignore", js.InputWarning)
    kinds, picks, refused = ["all round", "a road beside the line", "sectors", "sectors and all round"], [], 0
    for seed in range(SCENES):
        records = scene(kinds[seed % 4], np.random.default_rng(1000 + seed))
        try:
            f, velocity, sigma = js.array_dispersion(*records, method="line", window=15).table.values()
        except js.InputError:
            refused += 1
            continue
        true = true_velocity(f) / 1000
        picks += zip(
            [seed % 4] * len(f), velocity / true - 1, sigma / velocity, abs(velocity - true) / sigma, strict=True
        )
    kind, error, sigma, sigmas = np.array(picks).T
    print(f"{len(picks)} picks; {refused} of {SCENES} lines refused")
    groups = {"small sigma": sigma < 0.3, "upper bound": sigma >= 0.3} | {x: kind == n for n, x in enumerate(kinds)}
    for name, rows in groups.items():
        middle, worst = np.percentile(np.abs(error[rows]), [50, 95])
        print(
            f"{name}: {rows.sum()} picks, {np.mean(sigma[rows] < 0.3):.0%} with a small sigma. Median error "
            f"{middle:.1%}, 95th percentile {worst:.1%}. {np.mean(sigmas[rows] > 2):.1%} are off by more than 2 sigma."
        )


if __name__ == "__main__":
    main()
