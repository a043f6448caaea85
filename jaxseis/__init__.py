"""Shear-wave velocity structure of sedimentary basins, from field records to a model with its uncertainty.

The names here are the whole public API; the modules behind them may change. Each is imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxseis.core.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxseis.algorithms.method import Optimiser as Optimiser
    from jaxseis.core.errors import InputError as InputError
    from jaxseis.core.errors import InputWarning as InputWarning
    from jaxseis.core.layers import LayeredModel as LayeredModel
    from jaxseis.data.custom import CustomData as CustomData
    from jaxseis.data.dataset import DataSet as DataSet
    from jaxseis.data.dispersion import Dispersion as Dispersion
    from jaxseis.data.hv import DiffuseHV as DiffuseHV
    from jaxseis.data.hv import Ellipticity as Ellipticity
    from jaxseis.data.hv_line import HVLine as HVLine
    from jaxseis.data.hv_peak import HVPeak as HVPeak
    from jaxseis.data.log import Log as Log
    from jaxseis.data.receiver_function import ReceiverFunction as ReceiverFunction
    from jaxseis.data.sh_waveform import SHWaveform as SHWaveform
    from jaxseis.data.site import Site as Site
    from jaxseis.data.spac import SPAC as SPAC
    from jaxseis.data.spectral_ratio import SpectralRatio as SpectralRatio
    from jaxseis.forward.basin.ratio import basin_hv as basin_hv
    from jaxseis.forward.basin.section import Basin as Basin
    from jaxseis.forward.basin.section import Material as Material
    from jaxseis.forward.diffuse import diffuse_hv as diffuse_hv
    from jaxseis.forward.dispersion import group_velocity as group_velocity
    from jaxseis.forward.dispersion import phase_velocity as phase_velocity
    from jaxseis.forward.ellipticity import ellipticity as ellipticity
    from jaxseis.forward.multimode import effective_velocity as effective_velocity
    from jaxseis.forward.multimode import medium_response as medium_response
    from jaxseis.forward.multimode import spac_coefficients as spac_coefficients
    from jaxseis.forward.receiver import receiver_function as receiver_function
    from jaxseis.forward.sh import sh_transfer as sh_transfer
    from jaxseis.io.formats.coordinate_files import read_coordinates as read_coordinates
    from jaxseis.io.formats.model_files import read_model as read_model
    from jaxseis.io.formats.waveform_files import read_records as read_records
    from jaxseis.priors.basin_interface import BasinInterface as BasinInterface
    from jaxseis.priors.custom import Prior as Prior
    from jaxseis.priors.layers import Layers as Layers
    from jaxseis.priors.unknown_layers import UnknownLayers as UnknownLayers
    from jaxseis.processing.arrays import array_dispersion as array_dispersion
    from jaxseis.processing.borehole import borehole_ratio as borehole_ratio
    from jaxseis.processing.curve import Curve as Curve
    from jaxseis.processing.horizontal_vertical import hv as hv
    from jaxseis.processing.merging import merge_curves as merge_curves
    from jaxseis.processing.rf_stack import stack_receiver_functions as stack_receiver_functions
    from jaxseis.results.basin import BasinResult as BasinResult
    from jaxseis.results.result import Fit as Fit
    from jaxseis.results.result import Posterior as Posterior
    from jaxseis.results.result import Product as Product
    from jaxseis.results.result import Quality as Quality
    from jaxseis.results.result import Result as Result
    from jaxseis.results.result import SiteResult as SiteResult
    from jaxseis.results.survey import SurveyResult as SurveyResult
    from jaxseis.workflows.inverting import invert as invert
    from jaxseis.workflows.inverting import load as load
    from jaxseis.workflows.inverting import resolution as resolution
    from jaxseis.workflows.output_files import write as write
    from jaxseis.workflows.problem import Problem as Problem
    from jaxseis.workflows.sampling import sample as sample
    from jaxseis.workflows.shots import masw as masw

_MODULES = {
    "algorithms.method": "Optimiser",
    "core.errors": "InputError InputWarning",
    "core.layers": "LayeredModel",
    "data.custom": "CustomData",
    "data.dataset": "DataSet",
    "data.dispersion": "Dispersion",
    "data.hv": "DiffuseHV Ellipticity",
    "data.hv_line": "HVLine",
    "data.hv_peak": "HVPeak",
    "data.log": "Log",
    "data.receiver_function": "ReceiverFunction",
    "data.sh_waveform": "SHWaveform",
    "data.site": "Site",
    "data.spac": "SPAC",
    "data.spectral_ratio": "SpectralRatio",
    "forward.basin.ratio": "basin_hv",
    "forward.basin.section": "Basin Material",
    "forward.diffuse": "diffuse_hv",
    "forward.dispersion": "group_velocity phase_velocity",
    "forward.ellipticity": "ellipticity",
    "forward.multimode": "effective_velocity medium_response spac_coefficients",
    "forward.receiver": "receiver_function",
    "forward.sh": "sh_transfer",
    "io.formats.coordinate_files": "read_coordinates",
    "io.formats.model_files": "read_model",
    "io.formats.waveform_files": "read_records",
    "priors.basin_interface": "BasinInterface",
    "priors.custom": "Prior",
    "priors.layers": "Layers",
    "priors.unknown_layers": "UnknownLayers",
    "processing.arrays": "array_dispersion",
    "processing.borehole": "borehole_ratio",
    "processing.curve": "Curve",
    "processing.horizontal_vertical": "hv",
    "processing.merging": "merge_curves",
    "processing.rf_stack": "stack_receiver_functions",
    "results.basin": "BasinResult",
    "results.result": "Fit Posterior Product Quality Result SiteResult",
    "results.survey": "SurveyResult",
    "workflows.inverting": "invert load resolution",
    "workflows.output_files": "write",
    "workflows.problem": "Problem",
    "workflows.sampling": "sample",
    "workflows.shots": "masw",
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
