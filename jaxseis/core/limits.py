"""Limits on the size and the values of input, set well above real use. Beyond them a job is refused at once."""

from typing import NamedTuple

from jaxseis.core.errors import InputError, warn


class Limits(NamedTuple):
    file_bytes: int = 64 << 20  # a table, a model or a configuration, also once unpacked
    record_bytes: int = 4 << 30  # a waveform file
    map_bytes: int = 512 << 20  # a long table of many sites, or a NetCDF file
    rows: int = 500_000
    map_rows: int = 10_000_000
    columns: int = 256
    layers: int = 200  # sub-layers included
    sites: int = 100_000
    searched_sites: int = 1_000  # with given layers
    basin_stations: int = 1_000
    samples: int = 20_000  # in one data set
    correlated: int = 3_000  # of those, once the sampler has thinned them
    frequencies: int = 50_000  # behind one synthetic time series
    individuals: int = 4_000_000  # population × runs × sites
    generations: int = 100_000


LIMITS = Limits()
FASTEST_WAVE = 15.0  # km/s; a faster surface wave was given in m/s
DEEPEST_BOREHOLE = 13  # km
# From this many sites on, the amortised method saves time. Its training costs as much as sampling 15 to 20 soil sites,
# and the sampler's intervals are a little better.
LARGE_SURVEY = 50


def is_tolerated(faulty: int, sites: int) -> bool:
    """Whether a survey continues although this many sites have impossible data. Those sites are marked unreliable."""
    return sites >= LARGE_SURVEY and faulty <= 0.05 * sites


def check_searched_sites(count: int) -> None:
    if count > LIMITS.searched_sites:
        raise InputError(
            f"{count:,} sites; the limit with given layers is {LIMITS.searched_sites:,}. If [model] lists no layers, "
            f"'jaxseis sample' accepts up to {LIMITS.sites:,} sites"
        )


def check_sensor_depth(depth: float, where: str) -> None:
    """In km. No borehole is over 13 km deep, and no seismic sensor is known below 4 km."""
    if depth > DEEPEST_BOREHOLE:
        raise InputError(f"{where}: no borehole is {depth:g} km deep; if that is in m, it is {depth / 1000:g} km")
    if not 0.001 <= depth <= 4:
        warn(f"{where}: a sensor {depth:g} km deep is unlikely; check the unit")


def within(count: int, limit: int, what: str, where: object = "") -> None:
    """Refuse ``count`` of ``what`` if that is over the limit."""
    if count > limit:
        raise InputError(f"{f'{where}: ' if where else ''}{count:,} {what}; the limit is {limit:,}")
