"""The kinds of data. Each is one file, with its class, its keys in a configuration and its axes.

A kind whose reader is long has its keys in a second file, ``NAME_keys.py``.
"""

from importlib import import_module

from jaxseis.data.entry import Kind

_FILES = (
    "dispersion_keys",
    "spac",
    "receiver_function",
    "hv",
    "hv_peak",
    "spectral_ratio",
    "sh_waveform",
    "log",
    "custom",
)
KINDS: dict[str, Kind] = {name.removesuffix("_keys"): import_module(f"jaxseis.data.{name}").KIND for name in _FILES}
