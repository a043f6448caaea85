"""The prior of unknown layers in words, for the report. The key that sets each part follows it in brackets."""

import math
from collections.abc import Mapping

from jaxseis.core.ranges import Range, span_text
from jaxseis.core.units import Units
from jaxseis.priors.crust import FASTEST_LID, SLOWEST_MANTLE
from jaxseis.priors.keys import FASTEST
from jaxseis.priors.known import BEDROCK, INTERFACE, MOHO, Known
from jaxseis.priors.layering_settings import LayeringSettings
from jaxseis.results.boundaries import CRUST, MANTLE, SEDIMENT

_RELATIONS = {
    "kitsunezaki": "the Kitsunezaki",
    "brocher": "the Brocher",
    "ludwig": "the Ludwig",
    "nafe-drake": "the Nafe-Drake",
}


def _crust(prior: LayeringSettings, units: Units) -> list[str]:
    if not (moho := prior.known.find(MOHO)):
        return []

    def speed(*ends: float) -> str:
        return span_text((ends[0], ends[-1]), units.speed, units.scale)

    return [
        "The prior has a crust above a mantle (crust). The Moho lies at "
        f"{span_text(moho.depth, units.length, units.scale)} (model.known). Vs is less than {speed(CRUST)} in the "
        f"crust, {speed(MANTLE, min(FASTEST_LID, prior.vs.high))} just below the Moho, and more than "
        f"{speed(SLOWEST_MANTLE)} throughout the mantle. There may be sediment on top, with Vs less than "
        f"{speed(SEDIMENT)}. The large increases of Vs (jumps) apply only to the sediment."
    ]


def _known(known: Known, units: Units) -> list[str]:
    """The interfaces that bounds imply are not named."""
    names, parts = {BEDROCK: "the bedrock, where Vs increases,", INTERFACE: "an interface"}, []
    for item in known.interfaces:
        depth = span_text(item.depth, units.length, units.scale)
        parts += [f"{names[item.kind]} lies at {depth}"] if item.kind in names else []
    for quantity, (top, bottom), velocity, _ in known.bounds:
        depth = span_text((top, top if math.isinf(bottom) else bottom), units.length, units.scale)
        where = f"{'below' if math.isinf(bottom) else 'at'} a depth of {depth}"
        is_open = velocity.high >= FASTEST
        speed = span_text((velocity.low, velocity.low) if is_open else velocity, units.speed, units.scale)
        parts.append(f"{quantity.capitalize()} is {'more than ' if is_open else ''}{speed} {where}")
    return [" ".join(f"{part[0].upper()}{part[1:]} (known)." for part in parts)] if parts else []


def _anisotropy(shared: Mapping[str, Range]) -> list[str]:
    places = {"xi": " in the crust" if "mantle_xi" in shared else "", "mantle_xi": " in the mantle"}
    parts = [f"{span_text(shared[key])}{place} ({key})" for key, place in places.items() if key in shared]
    return [f"The radial anisotropy (Vsh/Vsv)² is {' and '.join(parts)}. Vs stands for Vsv."] if parts else []


def layering_statement(prior: LayeringSettings, shared: Mapping[str, Range], units: Units) -> list[str]:
    assert prior.depth and prior.surface and prior.counts and prior.dry_ratio and prior.rock_ratio
    length, speed = (units.length, units.scale), (units.speed, units.scale)
    if prior.vp == "water table":
        table = f"below a depth of {span_text(prior.water_table, *length)} (water_table)"
        rock = f" and {span_text(prior.rock_ratio)} in rock (rock_ratio)"
        if prior.mantle_ratio:
            rock = (
                f", {span_text(prior.rock_ratio)} in the crust (rock_ratio) and {span_text(prior.mantle_ratio)} in the "
                "mantle (mantle_ratio)"
            )
        vp = (
            f"Vp/Vs is {span_text(prior.dry_ratio)} in dry soil (dry_ratio){rock}. The soil is saturated "
            f"{'throughout' if prior.water_depth else table}."
        )
    else:
        vp = (
            f"Vp/Vs is {span_text(prior.ratio)} (vp)."
            if prior.vp == "ratio"
            else f"Vp follows {_RELATIONS[prior.vp]} relation (vp)."
        )
    density = (
        f"follows {_RELATIONS[prior.density]} relation"
        if isinstance(prior.density, str)
        else f"is {span_text(prior.density, 'g/cm³')}"
    )
    law = f" Q = (V/a)·f^b with V in m/s, where a is {span_text(prior.q[0])} and b is {span_text(prior.q[1])} (q)."
    q = f" Q is {span_text(shared['q'])} (q)." if "q" in shared else law if "q.a" in shared else ""
    sea = [f"The water is {span_text(prior.water_depth, *length)} deep (water_depth)."] if prior.water_depth else []
    return [
        *sea,
        *_crust(prior, units),
        *_known(prior.known, units),
        f"The model has {span_text(prior.counts)} layers, including the half-space (count). The number of layers "
        f"follows a Poisson distribution with a mean of {prior.mean_count:g} (mean_count). Interfaces lie at depths of "
        f"{span_text(prior.depth, *length)}, and are uniformly distributed in ln(depth) (depth).",
        f"Vs is {span_text(prior.vs, *speed)} (vs). In the top layer, Vs is {span_text(prior.surface, *speed)} with a "
        f"probability of 90% (surface). At an interface, Vs decreases with a probability of {prior.reversals:.0%} "
        f"(reversals), and has a large increase with a probability of {prior.jumps:.0%} (jumps). Otherwise it has a "
        f"small increase. In soil, the typical change of ln(Vs) is {prior.step:g} for a small increase (step) and "
        f"{prior.jump:g} for a large increase (jump).",
        f"{vp} Density {density} (density).{q}",
        *_anisotropy(shared),
    ]
