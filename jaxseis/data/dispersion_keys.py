"""The ``[[data]]`` table of a dispersion curve: its keys, and how they turn a file into data sets."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.limits import LIMITS
from jaxseis.core.ranges import Range
from jaxseis.data.dispersion import LOOK, Dispersion, Wave
from jaxseis.data.entry import Kind, Reading, SigmaEntry
from jaxseis.data.error_model import NoisePrior
from jaxseis.data.visibility import must_be_visible
from jaxseis.io.formats.dispersion_files import dispersion_table
from jaxseis.io.formats.dispersion_labels import EFFECTIVE, Label
from jaxseis.io.formats.dispersion_points import Points, dispersion_curve
from jaxseis.io.formats.image_files import Images, images_of_curve, images_of_table
from jaxseis.io.tables import headers
from jaxseis.io.tables.table import Table, in_band
from jaxseis.io.toml.document import checked_keys
from jaxseis.io.toml.values import Band, Length, Positive

# These methods separate modes as well as conventional beamforming would on an array this many times as wide.
_SHARPER = {"capon": 2.0, "spac": 1.4}


def _mode(value: Any) -> int:
    if value != "effective" and not (type(value) is int and 0 <= value < EFFECTIVE):
        raise ValueError(f'expected a whole number, 0 for the fundamental, or "effective"; got {value!r}')
    return EFFECTIVE if value == "effective" else value


class Keys(SigmaEntry):
    kind: Literal["dispersion"]
    wave: Wave | None = None
    """The wave type. Default: From the file, or else `"rayleigh"`"""
    velocity: Literal["phase", "group"] | None = None
    """The velocity type. Default: From the file, or else `"phase"`"""
    mode: Annotated[int, PlainValidator(_mode)] | None = None
    """The mode number, where 0 is the fundamental mode. `"effective"` is the [effective (apparent) phase
    velocity](sites.md#modes) that an array measures when modes mix.
    Default: From the file, or else `0`"""
    aperture: Length | None = None
    """The length of the array in km, for `mode = "effective"`. It is multiplied by 2 if the file states the method
    `capon`, and by 1.4 for `spac`.
    Default: From the file, or else the longest wavelength"""
    axis: Literal["period", "frequency", "wavelength"] | None = None
    """The horizontal axis of the figure. Default: As in the file"""
    visible: bool | None = None
    """Whether a mode of a model counts only if it moves the surface. Set `false` for a curve that was calculated, or
    measured at depth.
    Default: From the file, or else `true`"""
    spherical: bool | None = None
    """Whether the layers are shells of a [spherical Earth](water-and-mantle.md#a-spherical-earth), which matters at
    long periods.
    Default: From the file, or else `false`"""
    periods: Band | None = None
    """The range `[low, high]` of periods to use, in s. Default: All"""
    frequencies: Band | None = None
    """The range `[low, high]` of frequencies to use, in Hz, in place of `periods`. Default: All"""
    points: Annotated[int, Field(ge=2, le=LIMITS.samples)] | None = None
    """Each mode is averaged onto at most this many samples, evenly spaced in log period. An average keeps the typical
    sigma of its rows.
    Default: No averaging"""
    sigma: Length | None = None
    """One standard deviation for all samples, in km/s. Default: From the file"""
    sigma_relative: Annotated[float, Field(gt=0, le=1)] | None = None
    """The standard deviation as a fraction of the velocity, in place of `sigma`."""
    sigma_floor: Length | None = None
    """The smallest standard deviation, in km/s. Smaller or missing values are raised to it."""
    file_periods: list[Positive] | None = None
    """For [maps with one file for each period](formats.md#a-file-for-each-period): the periods in s, in the order of
    the files.
    Default: From the files or their names"""
    variables: dict[str, str] | None = None
    """For [NetCDF and xarray](formats.md#netcdf-and-xarray): new names for some variables, as in `{ dv = "sigma" }`.
    `""` skips a variable."""

    @model_validator(mode="after")
    def _exclusive(self) -> Self:
        return self.at_most_one("periods", "frequencies").at_most_one("sigma", "sigma_relative")

    @property
    def label(self) -> Label:
        return Label(self.wave or "", self.velocity or "", -1 if self.mode is None else self.mode)

    def _table(self, path: Path, columns: Sequence[str] | None) -> Table:
        """A long table is worth reading only if some key will make it shorter."""
        thinned = self.model_fields_set & {"points", "periods", "frequencies", "wave", "velocity", "mode"}
        return dispersion_table(path, columns, LIMITS.rows if thinned else LIMITS.samples)

    def _selected(self, table: Table) -> Points:
        """A key labels the rows that do not say what they are, and selects among those that do."""
        points = dispersion_curve(table, self.label).completed(self.label)
        keep = np.ones(len(points.mode), bool)
        for wanted, labels in ((self.wave, points.wave), (self.velocity, points.type), (self.mode, points.mode)):
            keep &= wanted is None or labels == wanted
        for band, axis in ((self.periods, points.period), (self.frequencies, 1 / points.period)):
            keep &= in_band(axis, band)
        if not keep.any():
            held = ", ".join(sorted({str(Label(*label)) for label in points.labels()}))
            span = f"{points.period.min():.4g} to {points.period.max():.4g} s"
            raise InputError(
                f"{points.table.source}: no point is left after the selection; the data contain {held}, from {span}"
            )
        return points.only(keep)

    def effective_aperture(self, table: Table, wavelengths: np.ndarray) -> float:
        """With no geometry, the array is taken to span the longest wavelength."""
        stated = table.length_setting("aperture")
        return (self.aperture or stated or float(wavelengths.max())) * _SHARPER.get(
            table.setting_text("method") or "", 1
        )

    def _aperture(self, points: Points) -> float | None:
        table, effective = points.table, points.mode == EFFECTIVE
        if not effective.any():
            return self.aperture
        if (points.type[effective] != "phase").any():
            raise InputError(f'{table.source}: an effective mode has no group velocity; select velocity = "phase"')
        return self.effective_aperture(table, (points.period * points.velocity)[effective])

    def with_stated_noise(self, reading: Reading, table: Table) -> Reading:
        """A line ``# noise_level = low high`` stands for the key ``noise.level``, unless that is given."""
        if not (level := table.setting("noise_level", 2)) or self.noise.level:
            return reading
        stated = checked_keys(NoisePrior, {"level": level}, f"{table.source}: the line '# noise_level = ...'")
        return reading._replace(
            labels=reading.labels | {"noise": self.noise.model_copy(update={"level": stated.level})}
        )

    def images(self, table: Table) -> Images:
        """The dispersion images on which the curves of this table were picked."""
        return images_of_table(table) if self.file else images_of_curve(self.table)

    def load(self, reading: Reading) -> list[Dispersion]:
        with self.read(reading.folder, headers.DISPERSION, self._table) as table:
            images, reading = list(self.images(table).values()), self.with_stated_noise(reading, table)
            points = self._selected(table)
            own = self.sigma_relative * points.velocity if self.sigma_relative else points.sigma
            points._replace(sigma=np.fmax(own, self.sigma or self.sigma_floor or np.nan)).check_curves()
            aperture, visible = self._aperture(points), must_be_visible(self.visible, table)
            stated = table.flag("spherical", False)
            if table.flag("direction_unknown", False):
                reading = _with_common_error(reading, self.noise, table)
        sigma = self.chosen_sigma(own, points.table.place, reading, "sigma = ... or sigma_relative = 0.05")
        axis = self.axis or next(
            (key for key in ("period", "frequency", "wavelength") if key in points.table), "period"
        )
        branches, found = sorted({(wave, kind) for wave, kind, _ in points.labels()}, reverse=True), []
        effective = points.mode == EFFECTIVE
        for (wave, velocity), is_effective in product(branches, (False, True)):
            rows = np.flatnonzero((points.wave == wave) & (points.type == velocity) & (effective == is_effective))
            if not len(rows):
                continue
            rows = rows[np.lexsort((points.period[rows], points.mode[rows]))]
            name = reading.name if len(branches) == 1 else f"{reading.name} ({wave} {velocity})"
            name += " (effective)" if is_effective and not effective.all() else ""
            with located(points.table.source):
                data = Dispersion(
                    period=points.period[rows],
                    velocity=points.velocity[rows],
                    sigma=None if sigma is None else sigma[rows],
                    wave=wave,
                    mode="effective" if is_effective else points.mode[rows],
                    group=velocity == "group",
                    aperture=aperture if is_effective or not effective.any() else None,
                    visible=visible,
                    spherical=stated if self.spherical is None else self.spherical,
                    **reading.labels | {"name": name},
                ).replace(axis=axis, origin=points.table.reading(), image=images[0] if len(images) == 1 else None)
            found.append(data.averaged(self.points) if self.points else data)
        total = sum(len(data.x) for data in found)
        return [data.replace(weight=self.weight * len(data.x) / total) for data in found]


def _with_common_error(reading: Reading, noise: NoisePrior, table: Table) -> Reading:
    """A linear array's error is nearly one factor on the whole curve, so the residuals cannot show its size."""
    warn(
        f"{table.source}: the curve comes from a linear array, and the direction of the ambient noise is not known. "
        "The phase velocities, and therefore Vs, may be much too high; add a curve from shots or from a 2D array"
    )
    common = {"level": noise.level or Range(1, 1), "correlation": noise.correlation or Range(10, 10)}
    labels = reading.labels.copy()
    labels["noise"] = noise.model_copy(update=common)
    return reading._replace(labels=labels)


KIND = Kind(Keys, LOOK)
