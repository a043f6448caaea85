"""Receiver functions of P or S, at one slowness or several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from jax import Array
from pydantic import Field, model_validator

from jaxseis.core.components import IASP91, Components, checked_components
from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.limits import LIMITS
from jaxseis.core.ranges import Range
from jaxseis.data.dataset import DataSet, Discrepancy, Peers, Scale, TheoryError, padded_plan
from jaxseis.data.entry import Kind, Labels, Look, SigmaEntry, fixed_incidence
from jaxseis.forward import synthesis
from jaxseis.forward.receiver import Incident, incidence_slowness, receiver_series
from jaxseis.io.formats.rf_tables import Trace, table_traces
from jaxseis.io.tables import headers
from jaxseis.io.tables.reader import read_table
from jaxseis.io.tables.table import Table
from jaxseis.io.toml.values import Band, Incidence, Length, Positive, ascending, ranged
from jaxseis.results.result import Fit


class Form(NamedTuple):
    components: Components
    settings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class ReceiverFunction(DataSet[Form, synthesis.Plan]):
    """Amplitude against time. Its settings are ``slowness`` or ``incidence``, and any Vp and Vs of its rotation."""

    kind: ClassVar[str] = "receiver_function"

    gauss: float | None
    band: tuple[float, float] | None
    components: Components
    rough: bool = False

    @cached_property
    def plan(self) -> synthesis.Plan:
        return synthesis.plan(self.x, self.gauss, self.band, self.rough)

    def thinned(self) -> Self:
        return replace(self, rough=True)

    def variant(self) -> Form:
        return Form(self.components, tuple(self.settings))

    def details(self) -> dict[str, Any]:
        made = {"gauss": self.gauss, "band": self.band and np.array(self.band)}
        return super().details() | made | self.components.settings()

    def check(self, models: LayeredModel, where: str) -> None:
        (name, ray), phase = next(iter(self.settings.items())), self.components.phase
        speed = self.components.speeds(models)[:, -1]
        if name == "slowness" and ray.high * speed.min() >= 1:
            raise InputError(
                f"{where}: {phase} cannot travel in the half-space at {ray.high:g} s/km; slowness is in s/km, not s/deg"
            )
        slowness = ray.low if name == "slowness" else np.sin(np.radians(ray.low)) / speed.max()
        top = self.settings["surface_vp"].low if "surface_vp" in self.settings else models.vp[:, 0].min()
        if self.components.rotation != "zr" and self.components != ("S", "lq") and slowness * top >= 1:
            raise InputError(
                f"{where}: it cannot be rotated, since P cannot travel at {top:g} km/s and {slowness:g} s/km"
            )
        # The free surface alone gives a direct P of about 2·p·Vs.
        direct, weak = np.interp(0, self.x, self.observed + 3 * self.sigma), slowness * models.vs.min()
        if self.components == Components() and self.x[0] <= 0 <= self.x[-1] and direct < weak:
            warn(
                f"{where}: its direct P is too weak for radial over vertical; "
                'if it is Q over L or SV over P, add rotation = "lq" or "psv"'
            )

    def likely_cause(self) -> str:
        return (
            "Check its filter, rotation and amplitude in [[data]]. A high-pass on the records lowers the whole trace, "
            "and band = [low, high] gives the prediction the same one"
        )

    def typical_sigma(self) -> np.ndarray:
        return np.full(len(self.x), 0.05 * np.abs(self.observed).max() + 1e-6)

    def typical_theory_error(self) -> TheoryError:
        """A deconvolution changes the amplitude, and shifts and bends the baseline. Uneven ground scatters waves into
        the trace after the direct wave."""
        peak, pulse = np.full(len(self.x), np.abs(self.observed).max()), 1 / self.plan.reach[0]
        delay = np.maximum(self.x if self.components.phase == "P" else -self.x, 0) / pulse
        baseline = Discrepancy(0.03 * peak, np.inf), Discrepancy(0.02 * peak, 5 * pulse)
        return TheoryError((*baseline, Discrepancy(0.03 * peak * delay / (2 + delay), pulse)), amplitude=0.1)

    def passband(self) -> synthesis.Plan:
        return self.plan

    def scale(self) -> Scale:
        """The multiples from a depth of z km in the crust come within z/2 s, and Sp from there z/8 s before S."""
        deepest = min(3 * self.x.max(), 100)
        return Scale(2 / self.plan.reach[0], max(deepest, -10 * self.x.min() * (self.components.phase == "S"), 1.0))

    def work(self) -> float:
        return 5.0 * self.plan.counts[0]

    def arrays(self, group: Peers[Self]) -> synthesis.Plan:
        return padded_plan(self, group, lambda data: data.plan)

    @staticmethod
    def predict(variant: Form, model: LayeredModel, settings: Array, arrays: synthesis.Plan, unroll: bool) -> Array:
        speed = variant.components.speeds(model)[-1]
        slowness = incidence_slowness(settings[0], speed) if "incidence" in variant.settings else settings[0]
        surface = (settings[1], settings[2]) if len(settings) > 1 else None
        return receiver_series(variant.components, unroll, Incident(model, slowness, surface), arrays)


class Keys(SigmaEntry):
    kind: Literal["receiver_function"]
    slowness: Annotated[Range, ranged(0)] | None = None
    incidence: Incidence | None = None
    gauss: Positive | None = None
    band: Band | None = None
    window: Annotated[tuple[float, float], ascending(2)] | None = None
    amplitude: Literal["unit-peak", "unit-area"] | None = None
    phase: Literal["P", "S"] | None = None
    rotation: Literal["zr", "lq", "psv"] | None = None
    surface_vp: Length | None = None
    surface_vs: Length | None = None
    mirrored: bool | None = None
    negated: bool = False
    bins: Annotated[int, Field(ge=1, le=100)] = 1

    @model_validator(mode="after")
    def _exclusive(self) -> Self:
        if (self.surface_vp is None) != (self.surface_vs is None):
            raise ValueError("give both surface_vp and surface_vs, or neither")
        return self.at_most_one("slowness", "incidence")

    @property
    def _surface(self) -> tuple[float, float] | None:
        return (self.surface_vp, self.surface_vs) if self.surface_vp and self.surface_vs else None

    def _from_waveforms(self, paths: list[Path]) -> list[Trace]:
        from jaxseis.io.formats.rf_files import Wanted, read_stacks  # ObsPy takes a while to import

        wanted = Wanted(self.gauss, self.amplitude, self.phase, self.rotation, self._surface, self.bins)
        return read_stacks(paths, wanted)

    def _table(self, path: Path, columns: Sequence[str] | None) -> Table:
        return read_table(path, headers.RECEIVER_FUNCTION, columns, LIMITS.rows if self.window else LIMITS.samples)

    def _from_table(self, table: Table) -> list[Trace]:
        if self.bins > 1:
            raise InputError("bins: it is for SAC and HDF5 files; a table gives each stack its slowness_s_km")
        first, *_ = traces = table_traces(table)
        for key, made, given in (
            ("gauss", first.gauss, self.gauss),
            ("band", first.band, self.band),
            ("surface", first.surface, self._surface),
        ):
            if made and given and not np.allclose(made, given, rtol=0.01):
                warn(f"{table.source}: it was made with {key} = {made}, but the configuration's {key} is used")
        for key, word in (("phase", first.phase), ("rotation", first.rotation)):
            if word and getattr(self, key) not in (None, word):
                raise InputError(f"{table.source}: it was made with {key} = {word}, and the configuration has another")
        slowness = first.slowness
        if slowness and self.slowness and not 0.95 * self.slowness.low <= slowness <= 1.05 * self.slowness.high:
            warn(f"{table.source}: it was made with slowness = {slowness:g}, but the configuration's is used")
        if self.amplitude != "unit-area":
            return traces
        if not (gauss := self.gauss or first.gauss):
            raise InputError('amplitude = "unit-area" needs gauss')
        factor = math.sqrt(math.pi) / gauss
        return [trace._replace(amplitude=trace.amplitude * factor, sigma=trace.sigma * factor) for trace in traces]

    def _ray(self, trace: Trace) -> dict[str, Range]:
        if self.incidence:
            return {"incidence": self.incidence}
        if self.slowness:
            return {"slowness": self.slowness}
        if trace.slowness is not None:
            return {"slowness": Range(trace.slowness, trace.slowness)}
        if trace.incidence is not None:
            return {"incidence": fixed_incidence(trace.incidence)}
        raise InputError("the ray is not known; add slowness = ... (s/km) or incidence = ... (degrees)")

    def _check_time(self, trace: Trace, where: str) -> None:
        if self.mirrored and trace.phase:
            raise InputError(f"mirrored: {where} says which way its time runs, and is read so; remove the key")
        if self.phase == "S" and not trace.phase and self.mirrored is None and trace.time.max() > -trace.time.min():
            warn(
                f"{where}: it lies mostly after S, and Sp comes before; add mirrored = true if its time is reversed, "
                "and mirrored = false if not"
            )

    def _data_set(self, trace: Trace, labels: Labels) -> ReceiverFunction:
        gauss, band, surface = self.gauss or trace.gauss, self.band or trace.band, self._surface or trace.surface
        if not gauss and not band:
            raise InputError(
                "the filter is not known; add gauss = a (the rf package's g in Hz is a = 4.44 g) or band = [f1, f2]"
            )
        with located(trace.table.source if trace.table else labels["name"]):
            components = checked_components(
                self.phase or trace.phase or "P", self.rotation or trace.rotation or "zr", surface
            )
        speeds = surface or (IASP91 if components.rotation == "lq" else ())
        settings = self._ray(trace) | {
            f"surface_{key}": Range(x, x) for key, x in zip(("vp", "vs"), speeds, strict=False)
        }
        time, (low, high) = -trace.time if self.mirrored else trace.time, self.window or (-np.inf, np.inf)
        rows = np.flatnonzero((time >= low - 1e-6) & (time <= high + 1e-6))
        if not len(rows):
            raise InputError(f"window: no samples in it; the times run from {time.min():g} to {time.max():g} s")
        rows = rows[np.argsort(time[rows], kind="stable")]
        place = (
            trace.table.only(rows).place if trace.table else lambda row: f"{labels['name']}, at {time[rows[row]]:g} s"
        )
        return ReceiverFunction(
            **labels,
            x=time[rows],
            observed=trace.amplitude[rows] * (-1 if self.negated else 1),
            sigma=self.chosen_sigma(trace.sigma[rows], place),
            settings=settings,
            origin=trace.origin,
            gauss=gauss,
            band=band,
            components=components,
        )

    def load(self, folder: Path, labels: Labels) -> list[ReceiverFunction]:
        if self.names_waveforms(folder):
            traces = self._from_waveforms(self.paths(folder))
        else:
            with self.read(folder, headers.RECEIVER_FUNCTION, self._table) as table:
                traces = self._from_table(table)
        self._check_time(traces[0], labels["name"])
        if len(traces) == 1:
            return [self._data_set(traces[0], labels)]
        if self.slowness or self.incidence:
            raise InputError(f"{labels['name']} has {len(traces)} slownesses of its own; remove slowness and incidence")
        shared = labels | {"weight": self.weight / len(traces)}
        return [self._data_set(x, shared | {"name": f"{labels['name']} ({x.slowness:.4f} s/km)"}) for x in traces]


def _labels(fit: Fit) -> tuple[str, str]:
    return Components(fit.details.get("phase", "P"), fit.details.get("rotation", "zr")).labels()


KIND = Kind(Keys, Look(*Components().labels(), ("time_s", "amplitude", "sigma"), own_labels=_labels))
