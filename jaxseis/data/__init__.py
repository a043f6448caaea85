"""The kinds of data. Each is one file, with its keys, loading, prediction and axes, that ends in its ``KIND``."""

from importlib import import_module

from jaxseis.data.entry import Kind

_FILES = (
    "dispersion",
    "spac",
    "receiver_function",
    "hv",
    "hv_peak",
    "spectral_ratio",
    "sh_waveform",
)
KINDS: dict[str, Kind] = {name: import_module(f"{__name__}.{name}").KIND for name in _FILES}
