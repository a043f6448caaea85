"""What processing returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError


@dataclass(frozen=True, repr=False)
class Curve:
    """An observed curve, with the settings and the findings of its processing.

    The processing functions, such as ``masw`` and ``hv``, return a ``Curve``. You can pass it to ``sample``, or use it
    as the ``table`` of a ``[[data]]`` entry. ``write`` saves it as a CSV file.

    Parameters
    ----------
    kind : str
        The kind of data: "dispersion", "hv", "hv_line", "spectral_ratio" or "receiver_function".
    table : dict of str to ndarray
        The columns of the curve. Their names give their units, as in ``frequency_hz``. See docs/formats.md.
    settings : dict
        The processing settings, and results such as ``f0_hz``. They are written as the first lines of the CSV file.
    findings : list of str, optional
        Sentences that say what was found, and which data were left out.
    evidence : dict, optional
        The intermediate results that the figure shows, such as the H/V curve of each time window.
    account : list of str, optional
        Sentences that say how the records were prepared: the sensors, their orientation and their response.
    further : dict of str to dict, optional
        Additional tables by name: "azimuth" for H/V by azimuth, and "spac" for SPAC coefficients.
    inputs : tuple of str, optional
        The files from which the curve was computed. ``write`` never replaces them.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> table = {"frequency_hz": np.array([5.0, 10.0, 20.0]), "velocity_m_s": np.array([420.0, 310.0, 240.0])}
    >>> js.Curve("dispersion", table, {"wave": "love"})
    <Curve dispersion: 3 rows of frequency_hz, velocity_m_s>
    """

    kind: str
    table: dict[str, np.ndarray]
    settings: dict[str, Any]
    findings: list[str] = field(default_factory=list)
    evidence: dict[str, Any] = field(default_factory=dict)
    account: list[str] = field(default_factory=list)
    further: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Curve {self.kind}: {len(next(iter(self.table.values())))} rows of {', '.join(self.table)}>"


def choice(name: str, value: str, options: Any) -> None:
    if value not in options:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(options)}")


def positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} is {value}; it must be positive")


def frequency_grid(band: tuple[float, float], points: int, rate: float) -> np.ndarray:
    if not 0 < band[0] < band[1] <= rate / 2:
        raise InputError(
            f"frequencies is {list(band)}; give a lower and an upper bound, above 0 and at most {rate / 2:g} Hz (the "
            "Nyquist frequency)"
        )
    if not 3 <= points <= 10_000:
        raise InputError(f"points is {points}; it must be from 3 to 10,000")
    return np.geomspace(*band, points)
