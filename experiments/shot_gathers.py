"""How reliable the picks of ``masw`` are on difficult synthetic gathers.

    python -m experiments.shot_gathers [sites] [first seed]

Each site is random layered soil, with one to three shots at the ends of a spread or inside it. Two thirds of the sites
radiate only the fundamental mode. The others radiate four modes, each as strongly as a vertical force excites it.
"""

import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import hankel2

import jaxseis as js
from jaxseis.forward.medium_response import medium_response

RATE, SAMPLES, MODES = 500.0, 1024, 4
F = np.fft.rfftfreq(SAMPLES, 1 / RATE)[1:]


class Site(NamedTuple):
    shots: list[np.ndarray]
    geometry: dict
    modes: np.ndarray  # [mode, frequency], in m/s, of those that it radiates


def soil(rng):
    vs = rng.uniform(0.09, 0.3) * np.cumprod([1, *rng.uniform(1.05, 1.7, 3)])
    vp = np.where(np.arange(4) >= rng.integers(1, 5), np.maximum(1.5, 2 * vs), rng.uniform(1.7, 2.4) * vs)
    return js.LayeredModel(np.append(rng.uniform([1, 2, 4], [6, 8, 12]) / 1000, 0), vp, vs, np.linspace(1.7, 2.1, 4))


@jax.jit
def _responses(model, velocities):
    columns = js.LayeredModel(*(x[:, None] for x in model[:4]))
    return medium_response("rayleigh", columns, np.tile(2 * np.pi * F, MODES)[:, None], velocities.reshape(-1, 1))[1]


def modes_of(model):
    """The velocities in m/s, and the amplitudes that a vertical force gives."""
    with jax.enable_x64(True):
        velocities = js.phase_velocity(model, 1 / F, mode=list(range(MODES)))
        return 1000 * np.asarray(velocities), np.abs(_responses(model, velocities)).reshape(MODES, -1)


def band(low, high):
    return (F / low) ** 4 / (1 + (F / low) ** 4) / (1 + (F / high) ** 6)


def site(seed):
    rng = np.random.default_rng(seed)
    velocities, amplitudes = modes_of(model := soil(rng))
    count = MODES if seed % 3 == 2 else 1
    velocities, amplitudes = velocities[:count], amplitudes[:count] / amplitudes[:count].sum(axis=0)
    x = rng.choice([1.0, 1.5, 2.0, 3.0]) * np.arange(rng.choice([24, 24, 48]))
    damping, noise, corner = rng.uniform(0.01, 0.06), 10 ** rng.uniform(-2, 0), rng.uniform(20, 70)
    # A guided P wave slows from the refractor's Vp to the top layer's; a head wave keeps the first.
    guided = model.vp[0] + (model.vp[rng.integers(1, 4)] - model.vp[0]) * np.exp(-F / rng.choice([30, 60, np.inf]))
    p_size, air_size = (rng.uniform(0.1, most) * (rng.random() < share) for most, share in ((1, 0.7), (0.4, 0.3)))
    p_band, air_band, sound = band(rng.uniform(25, 50), 130), band(rng.uniform(30, 60), 200), rng.uniform(331, 349)
    ends = [-rng.uniform(2, 15), x[-1] + rng.uniform(2, 15), rng.uniform(0.25, 0.75) * x[-1]]
    sources, dead = (
        rng.permutation(ends)[: rng.choice([1, 1, 2, 3])].round(2),
        rng.random(len(x)) < rng.uniform(0, 0.15),
    )
    shots, source_band = [], band(rng.uniform(5, 14), corner)
    for source in sources:
        r = np.maximum(np.abs(x - source), 0.2)[:, None]
        k = 2 * np.pi * F / np.nan_to_num(velocities, nan=1e4)[:, None] * (1 - 1j * damping)
        ground = np.sum(amplitudes[:, None] * np.sqrt(k.real) * hankel2(0, k * r), axis=0) * source_band
        fast = p_size * p_band * np.exp(-2j * np.pi * F * r / (1000 * guided) * (1 - 0.01j)) / np.sqrt(r)
        air = air_size * air_band * np.exp(-2j * np.pi * F * r / sound) * 2 / (1 + r)
        traces = np.fft.irfft(np.pad((ground + fast + air) * np.exp(-0.06j * np.pi * F), ((0, 0), (1, 0))))
        traces *= rng.lognormal(0, 0.2, (len(x), 1))
        level = noise * np.median(traces.std(axis=1))
        traces[dead] = 0
        # Half of the dead channels still record noise.
        shots.append(traces + level * rng.standard_normal(traces.shape) * (~dead | (x % 2 < 1))[:, None])
    return Site(shots, {"receivers": x, "source": sources, "rate": RATE}, velocities)


def errors_of(curve, modes):
    """Of each pick from the nearest mode, as a share of the velocity."""
    f, velocity = curve.table["frequency_hz"], 1000 * curve.table["velocity_km_s"]
    return np.nanmin([np.abs(velocity / np.interp(f, F, mode) - 1) for mode in modes], axis=0)


def trial(seed):
    """The site and its curve, or the refusal."""
    made = site(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.InputWarning)
        try:
            return made, js.masw(made.shots, **made.geometry)
        except js.InputError as error:
            return made, error


def main(sites=200, first=0):
    errors, scores, effective, mislabelled = [], [], {1: [], MODES: []}, []
    for seed in range(first, first + sites):
        made, curve = trial(seed)
        if isinstance(curve, js.InputError):
            print(f"seed {seed} is refused: {curve}")
            continue
        errors.append(own := errors_of(curve, made.modes))
        scores.append(own * curve.table["velocity_km_s"] / curve.table["sigma_km_s"])
        effective[len(made.modes)].append(marked := curve.settings.get("mode") == "effective")
        mislabelled.append((errors_of(curve, made.modes[:1]) > 0.1) & (own <= 0.1) & (not marked))
        if np.any(own > 0.1) or mislabelled[-1].any() or (marked and len(made.modes) == 1):
            print(f"seed {seed}: of {len(own)} picks, {np.sum(own > 0.1)} are off, {mislabelled[-1].sum()} on a higher "
                  f"mode{'; marked effective' * marked}")  # fmt: skip
    every = np.concatenate(errors)
    print(f"{len(errors)} of {sites} sites have a curve, of {np.median(list(map(len, errors))):.0f} picks (median)")
    print(f"{np.mean(every > 0.1):.2%} of {len(every)} picks are over 10 % from a mode")
    print(f"The median error is {np.median(every):.2%}")
    print(f"{np.mean(np.concatenate(mislabelled)):.2%} lie on a higher mode and are labelled as the fundamental")
    print(f"{np.mean(np.concatenate(scores) < 2):.1%} are within two sigma")
    for count, marks in effective.items():
        print(f"{sum(marks)} of {len(marks)} sites with {count} mode{'s' * (count > 1)} are marked effective")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
