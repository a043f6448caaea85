"""Whether receiver functions can be trusted and stacked: the sensor's azimuth, the time before P, and the rays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from jaxseis.core.errors import listed, warn
from jaxseis.forward.synthesis import filter_gain

# In degrees. A turn of 15° takes 3 % off the radial; dipping layers and anisotropy alone can turn P by ten.
_TURNED = 15.0
# No one event's direction is trusted to better than the first, and one worse than the second says nothing.
_LEAST_DOUBT, _MOST_DOUBT = 10.0, 35.0
# Before P a stack should stay within this share of its peak, beyond what its filter rings by.
_LOUD = 0.4
_PRECURSORS = 22.0  # s: Sp from the lithosphere comes no sooner before S
# Between 30° and 95°, the usual range for a stack, the slowness changes by a factor of 1.95.
_SPREAD = 2.0


class Bearing(NamedTuple):
    """In degrees: where P should have moved the ground, how far clockwise of that it did and with what doubt, and the
    azimuth assumed for the first of the two ``channels``."""

    expected: float
    offset: float
    doubt: float
    assumed: float
    channels: tuple[str, str]
    event: str


def p_offset(time: np.ndarray, radial: np.ndarray, transverse: np.ndarray) -> tuple[float, float]:
    """In degrees clockwise from the radial, and the angle that the noise before P could make.

    On soft ground direct P is faint, and the conversion after it serves.
    """
    motion = radial + 1j * transverse
    early, noise = motion[(time > -0.3) & (time < 1.5)], np.sqrt(np.mean(np.abs(motion[time < 0.3 * time[0]]) ** 2))
    axis = np.exp(0.5j * np.angle(np.sum(early**2)))
    along = (early / axis).real
    first = along[np.argmax(np.abs(along) > 0.5 * np.abs(along).max())]
    doubt = np.arctan2(2 * noise, np.abs(along).max())
    return float(np.degrees(np.angle(axis * np.sign(first)))), max(float(np.degrees(doubt)), _LEAST_DOUBT)


def _median_and_error(degrees: np.ndarray, doubt: float = 0) -> tuple[float, float]:
    """The ``doubt`` of one direction counts until there are enough to show their own scatter."""
    apart = (degrees[:, None] - degrees + 180) % 360 - 180
    middle = np.abs(apart).sum(axis=0).argmin()
    shift = np.median(apart[:, middle])
    scatter = np.hypot(1.4826 * np.median(np.abs(apart[:, middle] - shift)), doubt / np.sqrt(len(degrees)))
    return float(degrees[middle] + shift + 180) % 360 - 180, float(scatter / np.sqrt(len(degrees)))


def check_azimuth(bearings: Sequence[Bearing], name: str) -> float | None:
    """The first horizontal's azimuth as P shows it, where it can be told. A sensor that is turned gets a warning."""
    if not (bearings := [bearing for bearing in bearings if bearing.doubt < _MOST_DOUBT]):
        return None
    expected, offsets, doubts, assumed = np.array([bearing[:4] for bearing in bearings]).T
    first, second = bearings[0].channels
    offset, error = _median_and_error(offsets, doubts.mean())
    # If the second channel is reversed, the motion is mirrored about the first.
    mirrored, mirrored_error = _median_and_error(2 * (assumed - expected) - offsets, doubts.mean())
    base = _median_and_error(assumed)[0]
    if len(bearings) >= 3 and 3 * mirrored_error < error:
        warn(
            f"{name}: the P-wave motion of {len(bearings)} earthquakes is mirrored, so the horizontal components are "
            f"swapped or one is reversed; use --flip {second} --azimuth {(base - mirrored) % 360:.0f}"
        )
        return None
    azimuth = (base - offset) % 360
    astray = np.abs((offsets - offset + 180) % 360 - 180) > np.maximum(_TURNED, 2 * doubts)
    turned = np.abs(offsets) > np.maximum(2 * _TURNED, 3 * doubts)
    if min(astray.sum(), turned.sum()) >= 0.2 * len(bearings):
        seen = listed(f"{(b.assumed - b.offset) % 360:.0f}° on {b.event[:10]}" for b in bearings)
        warn(
            f"{name}: the earthquakes give different azimuths for {first} ({seen}). The sensor may have been rotated "
            "between them, or a horizontal component may be reversed. Stack each time span separately, with --start, "
            "--end and --azimuth"
        )
        return None
    if abs(offset) > max(_TURNED, 2.5 * error) and error < 20:
        other = (
            " (or --flip Z, if it is the vertical component that is reversed)"
            if abs(offset) > 180 - 2 * _TURNED
            else ""
        )
        warn(
            f"{name}: the sensor seems to be misoriented, which weakens the radial component. The P waves of "
            f"{len(bearings)} earthquake(s) show that {first} has an azimuth of {azimuth:.0f}° ± {error:.0f}°, not "
            f"{base % 360:.0f}°; use --azimuth {azimuth:.0f}{other}"
        )
    return round(azimuth, 1) if error < _TURNED else None


def check_quiet(
    time: np.ndarray, stack: np.ndarray, corners: tuple[float, float, float], name: str, phase: str
) -> None:
    step, size = time[1] - time[0], 8 * len(time)
    pulse = fft.irfft(filter_gain(fft.rfftfreq(size, step), *corners), size)
    pulse = np.abs(pulse[: size // 2] / pulse[0])
    before = time < -2 * step * np.argmax(pulse < 0.2) - _PRECURSORS * (phase == "S")
    if not before.any():
        return
    ringing = pulse[np.rint(-time[before] / step).astype(int)].max()
    if (level := np.abs(stack[before]).max() / np.abs(stack[~before]).max()) > _LOUD + ringing:
        where = "before P" if phase == "P" else f"more than {_PRECURSORS:g} s before S"
        warn(
            f"{name}: the receiver function is noisy {where}, where it reaches {level:.0%} of its peak. The later "
            "arrivals are equally uncertain. Check the picks and the timing in the figure, increase --min-snr or "
            "--water-level, or stack more earthquakes"
        )


def check_slowness(slowness: Sequence[float], name: str) -> None:
    if max(slowness) > _SPREAD * min(slowness):
        warn(
            f"{name}: the stack covers a wide range of slowness, from {min(slowness):.3f} to {max(slowness):.3f} "
            "s/km, so a single slowness cannot model it. Stack events at similar distances, for example with "
            "--distance 30 90"
        )
