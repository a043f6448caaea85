"""The kinds of data. Each is one file, with its class, its keys in a configuration and its axes."""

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
    "log",
    "custom",
)
KINDS: dict[str, Kind] = {name: import_module(f"jaxseis.data.{name}").KIND for name in _FILES}
