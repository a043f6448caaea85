"""The prior of unknown layers in words, for the report. The key that sets each part follows it in brackets."""

from collections.abc import Mapping

from jaxseis.core.ranges import Range, span_text
from jaxseis.core.units import Units
from jaxseis.priors.layering import LayeringSettings

_RELATIONS = {
    "kitsunezaki": "Kitsunezaki's",
    "brocher": "Brocher's",
    "ludwig": "Ludwig's",
    "nafe-drake": "the Nafe-Drake",
}


def layering_statement(prior: LayeringSettings, shared: Mapping[str, Range], units: Units) -> list[str]:
    assert prior.depth and prior.surface
    length, speed = (units.length, units.scale), (units.speed, units.scale)
    if prior.vp == "water table":
        table = f"below a depth of {span_text(prior.water_table, *length)} (water_table)"
        vp = (
            f"Vp/Vs is {span_text(prior.dry_ratio)} in dry soil (dry_ratio) and {span_text(prior.rock_ratio)} in rock "
            f"(rock_ratio); soil is saturated {'throughout' if prior.water_depth else table}."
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
    law = f" Q is (V/a)·f^b with V in m/s, a of {span_text(prior.q[0])} and b of {span_text(prior.q[1])} (q)."
    q = f" Q is {span_text(shared['q'])} (q)." if "q" in shared else law if "q.a" in shared else ""
    sea = [f"The water is {span_text(prior.water_depth, *length)} deep (water_depth)."] if prior.water_depth else []
    return [
        *sea,
        f"There are {span_text(prior.counts)} layers with the half-space (count), by a Poisson law with a mean of "
        f"{prior.mean_count:g} (mean_count). Interfaces lie at {span_text(prior.depth, *length)}, evenly in ln(depth) "
        "(depth).",
        f"Vs is {span_text(prior.vs, *speed)} (vs), and nine times in ten {span_text(prior.surface, *speed)} at the "
        f"top (surface). At an interface it falls with a chance of {prior.reversals:.0%} (reversals), jumps with one "
        f"of {prior.jumps:.0%} (jumps), and else steps up. In soil, steps in ln Vs are of size {prior.step:g} (step) "
        f"and jumps of {prior.jump:g} (jump).",
        f"{vp} Density {density} (density).{q}",
    ]
