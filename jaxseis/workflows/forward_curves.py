"""The tables and figures of ``jaxseis forward``."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseis.configuration.basin import BasinModel, read_interface
from jaxseis.core.components import Components
from jaxseis.core.errors import InputError, located, warn
from jaxseis.core.layers import LayeredModel, above_core, below_water
from jaxseis.core.limits import LIMITS, within
from jaxseis.core.units import Units
from jaxseis.core.version import __version__
from jaxseis.forward.anisotropy import sh_equivalent
from jaxseis.forward.basin.ratio import basin_hv
from jaxseis.forward.compiling import CompileLevel, compiled
from jaxseis.forward.diffuse import diffuse_hv
from jaxseis.forward.dispersion import group_velocity, phase_velocity
from jaxseis.forward.ellipticity import ellipticity
from jaxseis.forward.medium_response import hidden_samples
from jaxseis.forward.mode_mixing import effective_velocity
from jaxseis.forward.receiver import receiver_function
from jaxseis.forward.sh import sh_transfer
from jaxseis.forward.water import as_columns
from jaxseis.io.formats.model_files import read_model_file
from jaxseis.io.formats.writers import csv_text, model_texts, surf96_text
from jaxseis.io.toml.document import read_config
from jaxseis.report.curves import forward_figure
from jaxseis.report.sections import forward_section_figure
from jaxseis.report.style import Picture
from jaxseis.workflows.output_files import Files

_MADE_BY = {"jaxseis": __version__}
_UNMEASURED = {"theory": "diffuse", "horizontals": "quadratic", "smoothing": "none"}
_DIFFUSE_POINTS = 512
_CRUSTAL_TIME = 15.0  # s: the longest S travel time that sets the default times of a receiver function
_LONGEST_ARRAY = 20  # a longer aperture, in wavelengths or in depths of the model, gives a warning

Lines = dict[str, tuple[np.ndarray, np.ndarray]]
Panels = dict[tuple[str, str], Lines]  # by the labels of their axes

_effective = compiled(0, 4, level=CompileLevel.HASTY)(effective_velocity)


class Incoming(NamedTuple):
    """The settings of the receiver function. A value of None is chosen from the model."""

    components: Components
    slowness: float | None
    incidence: float | None
    gauss: float | None
    band: tuple[float, float] | None
    times: np.ndarray | None


def grid(name: str, given: tuple[float, float, int] | None, *, log: bool = False) -> np.ndarray | None:
    if given is None:
        return None
    if not ((0 if log else -np.inf) < given[0] <= given[1] < np.inf and given[2] > 0):
        raise InputError(
            f"{name}: expected a first and a last value{', both positive,' * log} and a count; got {given}"
        )
    within(given[2], LIMITS.samples, "samples", name)
    return np.geomspace(*given) if log else np.linspace(*given)


def _receiver_function(model: LayeredModel, travel: float, wave: Incoming) -> tuple[dict[str, Any], dict[str, Any]]:
    if wave.incidence is not None and (wave.slowness is not None or not 0 <= wave.incidence < 90):
        raise InputError("give either --slowness or --incidence; the incidence must be from 0 to below 90 degrees")
    phase, rotation = wave.components
    usual, speed, span = (0.06, model.vp[-1], (-0.5, 4)) if phase == "P" else (0.11, model.vs[-1], (-2, 2.5))
    slowness = usual if wave.slowness is None else wave.slowness
    slowness = slowness if wave.incidence is None else np.sin(np.radians(wave.incidence)) / speed
    gauss = max(2.5, round(5 / travel)) if wave.gauss is None and wave.band is None else wave.gauss
    times = np.linspace(span[0], span[1], 451) * travel if wave.times is None else wave.times
    amplitude = np.asarray(receiver_function(model, times, slowness, gauss, wave.band, phase=phase, rotation=rotation))
    if slowness < 0 or np.isnan(amplitude).any():
        where = "half-space" if not 0 <= slowness * speed < 1 else "top layer"
        raise InputError(
            f"--slowness: {phase if where == 'half-space' else 'P'} cannot travel in the {where} at {slowness:g} s/km"
        )
    given = {"slowness": slowness, "gauss": gauss, "band": wave.band} | wave.components.settings()
    settings = {key: value for key, value in given.items() if value is not None}
    return {"time_s": times, "amplitude": amplitude}, settings


def _visibility(wave: str, model: LayeredModel, periods: np.ndarray, modes: np.ndarray | int) -> dict[str, Any]:
    """Mark a curve that a surface sensor could not measure, so that ``invert`` can still recover its model."""
    return {"visible": "false"} if len(periods) and hidden_samples(wave, model, periods, modes).any() else {}


def _seen_by(wave: str, model: LayeredModel, xi: np.ndarray | None) -> LayeredModel:
    """The flat isotropic layers that are equivalent for this wave type, without any core."""
    model = above_core(model)
    if xi is None or wave != "love":
        return model
    return jax.tree.map(np.asarray, sh_equivalent(model, xi[: len(model.vs)]))


def _dispersion(
    model: LayeredModel,
    xi: np.ndarray | None,
    periods: np.ndarray,
    modes: int,
    spherical: bool,
    units: Units,
    files: Files,
) -> Panels:
    """Adds each wave's tables to ``files``."""
    panels, surf96 = Panels(), ""
    for kind, function in (("phase", phase_velocity), ("group", group_velocity)):
        lines = panels["Period (s)", f"{kind.title()} velocity ({units.speed})"] = {}
        for name in ("rayleigh", "love"):
            velocity = np.array([function(model, periods, name, n, spherical=spherical, xi=xi) for n in range(modes)])
            mode, row = np.nonzero(np.isfinite(velocity))
            curve = {"period_s": periods[row], "velocity_km_s": velocity[mode, row], "mode": mode}
            labels = {"wave": name, "velocity": kind} | _visibility(name, _seen_by(name, model, xi), periods[row], mode)
            labels |= {"spherical": str(spherical).lower()}
            files[f"{name}_{kind}.csv"] = csv_text(units.table(curve), _MADE_BY | labels)
            surf96 += surf96_text(periods[row], velocity[mode, row], 0.001, mode, name, kind, observed=False)
            for n in np.unique(mode):
                lines[name.title() + f" mode {n}" * (modes > 1)] = periods, velocity[n] * units.scale
    files["dispersion.surf96"] = surf96
    return panels


def _effective_curves(
    model: LayeredModel, xi: np.ndarray | None, periods: np.ndarray, aperture: float, units: Units, files: Files
) -> Lines:
    """Add the tables of effective velocities to ``files``. ``aperture`` is in ``units``."""
    lines, length = Lines(), aperture / units.scale
    if length > _LONGEST_ARRAY * max(model.thickness.sum(), model.vs.max() * periods.max()):
        warn(f"--aperture: {aperture:g} {units.length} is very long for this model; --units sets its unit")
    for name in ("rayleigh", "love"):
        one = as_columns(_seen_by(name, model, xi))
        velocity = np.asarray(_effective(name, one, 1 / periods, np.full(len(periods), length), False))[:, 0]
        found = np.isfinite(velocity)
        curve = {"period_s": periods[found], "velocity_km_s": velocity[found]}
        labels = {"wave": name, "velocity": "phase", "mode": "effective", "aperture_km": length}
        files[f"{name}_effective.csv"] = csv_text(units.table(curve), _MADE_BY | labels)
        lines[f"{name.title()} effective"] = periods, velocity * units.scale
    return lines


def file_names(is_basin: bool, effective: bool) -> list[str]:
    """The names of the files that ``basin_files`` or ``layered_files`` will return."""
    kinds = ["phase", "group", *(["effective"] if effective else [])]
    tables = [f"{wave}_{kind}" for wave in ("rayleigh", "love") for kind in kinds]
    tables += ["receiver_function", "ellipticity", "amplification"]
    layered = [*(f"{name}.csv" for name in tables), "dispersion.surf96", "model.mod", "model.geopsy.txt"]
    return ["hv.csv", "forward.png", *([] if is_basin else layered)]


def layered_files(
    path: Path,
    columns: list[str] | None,
    f: np.ndarray | None,
    modes: int,
    wave: Incoming,
    length: str,
    aperture: float | None,
    spherical: bool | None,
) -> Files:
    (whole, stated, xi), units = read_model_file(path, columns), Units(length)
    if xi is not None:
        warn(f"{path}: hv.csv, model.mod and model.geopsy.txt ignore xi; they use isotropic layers with Vs = Vsv")
    model = above_core(whole)  # which only dispersion can take
    spherical, ground = stated if spherical is None else spherical, below_water(model)
    travel = float(np.sum(ground.thickness / ground.vs)) or 1.0
    f = np.geomspace(0.08, 8, 200) / travel if f is None else f
    periods, files = 1 / f[::-1], Files()
    with jax.enable_x64(True):
        table, settings = _receiver_function(model, min(travel, _CRUSTAL_TIME), wave)
        panels = _dispersion(whole, xi, periods, modes, spherical, units, files)
        if aperture:
            phase = "Period (s)", f"Phase velocity ({units.speed})"
            panels[phase] |= _effective_curves(model, xi, periods, aperture, units, files)
        diffuse = np.asarray(diffuse_hv(model, f, points=_DIFFUSE_POINTS))
        ratio, transfer = (
            np.asarray(ellipticity(model, 1 / f)),
            np.abs(np.asarray(sh_transfer(model, f, reference="incident"))),
        )
    panels[wave.components.labels()] = {"": (table["time_s"], table["amplitude"])}
    label = "Diffuse field" if xi is None else "Diffuse field, isotropic layers"
    panels["Frequency (Hz)", "H/V"] = {label: (f, diffuse), "Rayleigh ellipticity": (f, np.abs(ratio))}
    panels["Period (s)", "SH amplification (surface / incident)"] = {"": (1 / f, transfer)}
    files["model.mod"], files["model.geopsy.txt"] = model_texts(whole, xi, spherical=spherical)
    return files | {
        "receiver_function.csv": csv_text(table, _MADE_BY | settings),
        "hv.csv": csv_text({"frequency_hz": f, "hv": diffuse}, _MADE_BY | _UNMEASURED),
        "ellipticity.csv": csv_text(
            {"frequency_hz": f, "hv": np.abs(ratio), "sense": np.sign(ratio)},
            _MADE_BY | {"theory": "ellipticity"} | _visibility("rayleigh", model, 1 / f, 0),
        ),
        "amplification.csv": csv_text({"period_s": periods, "amplification": transfer[::-1]}, _MADE_BY),
        "forward.png": Picture("", "", partial(forward_figure, model, panels, units)).png(),
    }


def basin_files(
    path: Path, interface: Path, x: np.ndarray | None, f: np.ndarray | None, element: float | None
) -> Files:
    """``x`` and ``element`` are in the configuration's units."""
    config = read_config(path)
    with located(path):
        checked = config.checked(BasinModel)
        basin, units = checked.basin.built(), Units(checked.units)
        if searched := checked.basin.searched():
            raise InputError(f"basin.{next(iter(searched))}: a forward model needs one value, not a range")
        x = None if x is None else x / units.scale
        if x is None or f is None:
            if not checked.data:
                raise InputError("the configuration has no [[data]], so give --stations and --frequencies")
            line = checked.line(config.folder).line
            x, f = line.x if x is None else x, line.frequencies if f is None else f
    depth = read_interface(interface, basin)
    with jax.enable_x64(True):
        hv = np.asarray(
            basin_hv(
                basin,
                depth,
                x,
                f,
                element=element and element / units.scale,
                coherent=checked.basin.coherent,
                wavefield=checked.basin.wavefield,
            )
        )
    table = {"x_km": np.repeat(x, len(f)), "frequency_hz": np.tile(f, len(x)), "hv": hv.ravel()}
    draw = partial(forward_section_figure, np.array([*basin.x, basin.max_depth]), depth, x, f, hv, units)
    return {"hv.csv": csv_text(units.table(table), _MADE_BY), "forward.png": Picture("", "", draw).png()}
