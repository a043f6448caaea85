"""Shear-wave velocity structure of sedimentary basins, from field records to a model with its uncertainty.

The names here are the whole public API; the modules behind them may change. Each is imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxseis.core.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxseis.core.errors import InputError as InputError
    from jaxseis.core.errors import InputWarning as InputWarning
    from jaxseis.core.layers import LayeredModel as LayeredModel
    from jaxseis.forward.basin.ratio import basin_hv as basin_hv
    from jaxseis.forward.basin.section import Basin as Basin
    from jaxseis.forward.basin.section import Material as Material
    from jaxseis.forward.diffuse import diffuse_hv as diffuse_hv
    from jaxseis.forward.dispersion import group_velocity as group_velocity
    from jaxseis.forward.dispersion import phase_velocity as phase_velocity
    from jaxseis.forward.ellipticity import ellipticity as ellipticity
    from jaxseis.forward.receiver import receiver_function as receiver_function
    from jaxseis.forward.sh import sh_transfer as sh_transfer
    from jaxseis.io.formats.coordinate_files import read_coordinates as read_coordinates
    from jaxseis.io.formats.model_files import read_model as read_model
    from jaxseis.io.formats.waveform_files import read_records as read_records
    from jaxseis.processing.arrays import array_dispersion as array_dispersion
    from jaxseis.processing.borehole import borehole_ratio as borehole_ratio
    from jaxseis.processing.curve import Curve as Curve
    from jaxseis.processing.horizontal_vertical import hv as hv
    from jaxseis.processing.merging import merge_curves as merge_curves
    from jaxseis.processing.rf_stack import stack_receiver_functions as stack_receiver_functions
    from jaxseis.results.basin import BasinResult as BasinResult
    from jaxseis.results.result import Result as Result
    from jaxseis.workflows.inverting import invert as invert
    from jaxseis.workflows.inverting import load as load
    from jaxseis.workflows.inverting import resolution as resolution
    from jaxseis.workflows.output_files import write as write
    from jaxseis.workflows.sampling import sample as sample
    from jaxseis.workflows.shots import masw as masw

_MODULES = {
    "core.errors": "InputError InputWarning",
    "forward.basin.ratio": "basin_hv",
    "forward.basin.section": "Basin Material",
    "forward.diffuse": "diffuse_hv",
    "forward.dispersion": "group_velocity phase_velocity",
    "forward.ellipticity": "ellipticity",
    "forward.receiver": "receiver_function",
    "forward.sh": "sh_transfer",
    "results.basin": "BasinResult",
    "results.result": "Result",
    "io.formats.coordinate_files": "read_coordinates",
    "io.formats.model_files": "read_model",
    "io.formats.waveform_files": "read_records",
    "workflows.inverting": "invert load resolution",
    "workflows.sampling": "sample",
    "workflows.shots": "masw",
    "core.layers": "LayeredModel",
    "workflows.output_files": "write",
    "processing.arrays": "array_dispersion",
    "processing.borehole": "borehole_ratio",
    "processing.curve": "Curve",
    "processing.horizontal_vertical": "hv",
    "processing.merging": "merge_curves",
    "processing.rf_stack": "stack_receiver_functions",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxseis' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"jaxseis.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
