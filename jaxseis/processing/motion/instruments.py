"""From counts to ground motion: gains, units and instrument responses."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import obspy

from jaxseis.core.errors import InputError

# How often displacement is differentiated.
_ORDERS = {"displacement": 0, "velocity": 1, "acceleration": 2}
_UNIT = re.compile(r"([NUMC]?)M(/S(?:EC)?(\*\*2|\^2|2|²|/S(?:EC)?)?)?")
_METRES = {"N": 1e-9, "U": 1e-6, "M": 1e-3, "C": 1e-2, "": 1.0}
_SAC_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}
_OBSPY_QUANTITIES = {"DISP": "displacement", "VEL": "velocity", "ACC": "acceleration"}

REMOVED, SENSITIVITY, CORRECTED = "removed", "sensitivity only", "removed beforehand"
DIVIDED = "sensitivity removed beforehand"
NOT_REMOVED, HEADER_GAIN = "not removed", "the header's gain only"


@dataclass(frozen=True)
class Instrument:
    """Samples times ``gain`` are of ``quantity``, once the ``stages`` are removed. ``treatment`` says so in words."""

    gain: float
    quantity: str | None
    treatment: str
    stages: "Stages | None" = None
    unused_scale: float = 1.0  # SAC's

    @property
    def calibrated(self) -> bool:
        """Whether the StationXML gave the size of the motion."""
        return self.treatment in (REMOVED, SENSITIVITY)


@dataclass(eq=False)
class Stages:
    """A StationXML response, scaled to 1 where its sensitivity is stated, or in ObsPy's units if it states none."""

    response: Any
    name: str
    reference: float | None
    _tables: dict[float, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def _evaluated(self, frequencies: np.ndarray) -> np.ndarray:
        try:
            with warnings.catch_warnings(action="ignore"):  # about units, which are settled here
                values = self.response.get_evalresp_response_for_frequencies(
                    frequencies, output="DEF", hide_sensitivity_mismatch_warning=True
                )
            if not (np.isfinite(values).all() and np.abs(values).max() > 0):
                raise ValueError("it is zero or not finite")
        except Exception as error:  # evalresp's faults come as many types
            raise InputError(
                f"{self.name}: the response in the StationXML cannot be computed ({error}). Correct it, or use "
                "--no-response to apply only the sensitivities"
            ) from error
        return values

    def at(self, frequencies: np.ndarray, nyquist: float) -> np.ndarray:
        """Interpolated, since ObsPy takes seconds for the bins of a long window."""
        if nyquist not in self._tables:
            grid = nyquist * np.union1d(np.geomspace(1e-6, 1, 3000), np.linspace(0.1, 1, 500))
            values = self._evaluated(grid)
            values /= 1 if self.reference is None else np.abs(self._evaluated(np.array([self.reference])))
            logs = np.log(np.maximum(np.abs(values), 1e-300)) + 1j * np.unwrap(np.angle(values))
            self._tables[nyquist] = np.log(grid), logs
        return np.exp(np.interp(np.log(frequencies), *self._tables[nyquist]))


def _unit(text: str | None) -> tuple[str | None, float]:
    """The quantity, and the unit's size in SI."""
    text = "".join((text or "").replace("µ", "u").upper().split())
    if text in ("G", "GAL"):
        return "acceleration", 9.80665 if text == "G" else 0.01
    if unit := _UNIT.fullmatch(text):
        return list(_ORDERS)[bool(unit[2]) + bool(unit[3])], _METRES[unit[1]]
    return None, 1.0


def from_inventory(response: Any, name: str, quantity: str | None, remove: bool) -> Instrument | None:
    """None if the channel has neither stages nor a sensitivity. ``quantity`` is what its code says."""
    overall = response and response.instrument_sensitivity
    stages = list(response.response_stages) if response and remove else []
    sensitivity = float(overall.value) if overall and overall.value else None
    if sensitivity is None and not stages:
        return None
    stated, size = _unit(overall.input_units if sensitivity and overall.input_units else None)
    if stated is None and stages:
        stated, size = _unit(stages[0].input_units)
    if sensitivity and not stages:
        return Instrument(size / sensitivity, stated or quantity, SENSITIVITY)
    if sensitivity and overall.frequency:
        # A reversed polarity may be marked in a stage, in the sensitivity, or in both.
        sign = -1 if sensitivity < 0 < np.prod([stage.stage_gain or 1 for stage in stages]) else 1
        shape = Stages(response, name, float(overall.frequency))
        return Instrument(sign * size / abs(sensitivity), stated or quantity, REMOVED, shape)
    return Instrument(1.0, stated or quantity, REMOVED, Stages(response, name, None))


def corrected(trace: obspy.Trace) -> Instrument | None:
    """For a trace that ObsPy or SAC has already corrected. Whole numbers are counts, whatever SAC says."""
    for step in reversed(trace.stats.get("processing", [])):
        if "remove_sensitivity(" in step:
            return Instrument(1.0, None, DIVIDED)
        if "remove_response(" in step:
            output = re.search(r"output='(\w+)'", step)
            return Instrument(1.0, output and _OBSPY_QUANTITIES.get(output[1].upper()), CORRECTED)
    quantity = _SAC_QUANTITIES.get(trace.stats.get("sac", {}).get("idep"))
    return Instrument(1.0, quantity, CORRECTED) if quantity and np.any(trace.data[:1000] % 1) else None


def from_header(trace: obspy.Trace, quantity: str | None, sac_scale: str | None) -> Instrument:
    """SAC's ``scale`` may be a factor, its inverse or a leftover, so it counts only when the user says which."""
    gain, scale = float(trace.stats.calib or 1), trace.stats.get("sac", {}).get("scale")
    if scale and np.isclose(gain, scale, rtol=1e-6, atol=0):
        if sac_scale is None:
            return Instrument(1.0, quantity, NOT_REMOVED, unused_scale=gain)
        gain = gain if sac_scale == "multiply" else 1 / gain
    return Instrument(gain, quantity, NOT_REMOVED if gain == 1 else HEADER_GAIN)


class Equaliser:
    """Filters that bring several instruments to one quantity and one passband.

    Each divides by its own response. Where any response falls below ``floor`` of its greatest, all are faded by the
    same real factor, which keeps their noise down and leaves every ratio and phase between them exact.
    """

    def __init__(self, instruments: Sequence[Instrument], quantity: str | None, nyquist: float, floor: float) -> None:
        self._quantity, self._nyquist = quantity, nyquist
        self._grid = nyquist * np.geomspace(1e-6, 1, 3000)
        sizes = np.abs([self._response(instrument, self._grid) for instrument in set(instruments)])
        self._fade = np.minimum(sizes / (floor * sizes.max(axis=1, keepdims=True)), 1).min(axis=0)

    def _response(self, instrument: Instrument, frequencies: np.ndarray) -> np.ndarray:
        shape = instrument.stages.at(frequencies, self._nyquist) if instrument.stages else 1
        order = _ORDERS[instrument.quantity] - _ORDERS[self._quantity] if instrument.quantity and self._quantity else 0
        return shape * (2j * np.pi * frequencies) ** order

    def gain(self, instrument: Instrument, frequencies: np.ndarray) -> np.ndarray:
        fade = np.interp(frequencies, self._grid, self._fade, left=0)
        return fade / self._response(instrument, np.clip(frequencies, self._grid[0], self._grid[-1]))
