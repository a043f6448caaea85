"""The prior in words, for the report."""

import math

from jaxseis.core.ranges import Range
from jaxseis.core.units import Units, number_text
from jaxseis.data.dataset import DataSet
from jaxseis.priors.layering import Ground
from jaxseis.problems.noise import knees
from jaxseis.problems.tasks import Task

_RELATIONS = {
    "kitsunezaki": "Kitsunezaki's",
    "brocher": "Brocher's",
    "ludwig": "Ludwig's",
    "nafe-drake": "the Nafe-Drake",
}


def _span(bounds: Range | tuple[int, int], unit: str = "", scale: float = 1) -> str:
    return f"{' to '.join(dict.fromkeys(number_text(float(x * scale), 3) for x in bounds))} {unit}".strip()


def _ground(ground: Ground, shared: dict[str, Range], units: Units) -> list[str]:
    assert ground.depth and ground.surface
    length, speed = (units.length, units.scale), (units.speed, units.scale)
    if ground.vp == "water table":
        table = f"below a depth of {_span(ground.water_table, *length)} (water_table)"
        vp = (
            f"Vp/Vs is {_span(ground.dry_ratio)} in dry soil (dry_ratio) and {_span(ground.rock_ratio)} in rock "
            f"(rock_ratio); soil is saturated {'throughout' if ground.water_depth else table}."
        )
    else:
        vp = (
            f"Vp/Vs is {_span(ground.ratio)} (vp)."
            if ground.vp == "ratio"
            else f"Vp follows {_RELATIONS[ground.vp]} relation (vp)."
        )
    density = (
        f"follows {_RELATIONS[ground.density]} relation"
        if isinstance(ground.density, str)
        else f"is {_span(ground.density, 'g/cm³')}"
    )
    law = f" Q is (V/a)·f^b with V in m/s, a of {_span(ground.q[0])} and b of {_span(ground.q[1])} (q)."
    q = f" Q is {_span(shared['q'])} (q)." if "q" in shared else law if "q.a" in shared else ""
    sea = [f"The water is {_span(ground.water_depth, *length)} deep (water_depth)."] if ground.water_depth else []
    return [
        *sea,
        f"There are {_span(ground.counts)} layers with the half-space (count), by a Poisson law with a mean of "
        f"{ground.mean_count:g} (mean_count). Interfaces lie at {_span(ground.depth, *length)}, evenly in ln(depth) "
        "(depth).",
        f"Vs is {_span(ground.vs, *speed)} (vs), and nine times in ten {_span(ground.surface, *speed)} at the top "
        f"(surface). At an interface it falls with a chance of {ground.reversals:.0%} (reversals), jumps with one of "
        f"{ground.jumps:.0%} (jumps), and else steps up. In soil, steps in ln Vs are of size {ground.step:g} (step) "
        f"and jumps of {ground.jump:g} (jump).",
        f"{vp} Density {density} (density).{q}",
    ]


def _noise(data: DataSet) -> str:
    sigma = "its sigma" if data.noise.stated else "a typical sigma, since it states none"
    level = f"{'' if data.noise.level else 'most likely '}{_span(knees(data))} times {sigma}"
    length = data.noise.correlation
    correlation = "an unknown correlation" if length is None else f"a correlation length of {_span(length)}"
    tail = "are Gaussian" if math.isinf(data.noise.tail) else f"have Student's tail of {data.noise.tail:g} degrees"
    thinned = len(data.thinned().x)
    fitted = f" Its {len(data.x)} samples are fitted as {thinned}." if thinned < len(data.x) else ""
    theory = data.relative_theory_error()
    added = f" A theory error of about {theory:.2g} times that sigma is added (noise.theory)." if theory else ""
    return f"The errors of {data.name} are {level}, with {correlation}, and {tail} (noise).{added}{fitted}"


def prior_statement(task: Task, site: int, units: Units) -> list[str]:
    """The key that sets each part follows it in brackets."""
    data = [item for item in task.data if item.site == task.sites[site]]
    given = [
        "The layers are given, and each searched value is uniform within its bounds. The intervals hold only if the "
        'ground is as simple as that; layers = "auto" does not assume so.'
    ]
    ground = _ground(task.ground, task.ground.shared(data), units) if task.ground else given
    return ground + list(map(_noise, data))
