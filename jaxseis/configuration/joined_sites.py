"""Data from several maps or lists: which of their sites are one place."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from jaxseis.core.errors import warn
from jaxseis.core.positions import SAME_PLACE, cartesian
from jaxseis.data.dataset import DataSet
from jaxseis.data.site import Site
from jaxseis.io.maps.places import NEAR, is_position_name, longitudes_like


def _points(sites: list[Site], geographic: bool) -> np.ndarray:
    pairs = [(site.latitude, site.longitude) if geographic else (site.x, site.y or 0.0) for site in sites]
    first, second = np.array(pairs, float).T
    return cartesian(first, second, geographic)


def _matches(new: list[Site], known: list[Site]) -> dict[str, Site]:
    """For each new site, the known one at its place, unless the user has named both."""
    from scipy.spatial import KDTree

    geographic = new[0].latitude is not None and known[0].latitude is not None
    new, known = ([x for x in own if (x.latitude if geographic else x.x) is not None] for own in (new, known))
    if not new or not known:
        return {}
    points = _points(new, geographic)
    distances, nearest = KDTree(_points(known, geographic)).query(points, 2)
    spacing = np.minimum(distances[:, 1], KDTree(points).query(points, 2)[0][:, 1])
    close = np.flatnonzero(distances[:, 0] <= np.minimum(NEAR * spacing, SAME_PLACE))
    pairs = ((new[at], known[nearest[at, 0]]) for at in close)
    return {one.name: other for one, other in pairs if is_position_name(one.name) or is_position_name(other.name)}


def _as_known(new: dict[str, Site], known: dict[str, Site]) -> dict[str, Site]:
    """The new sites that change: they take the name of the known site at their place, and its range of longitudes."""
    lacking = [site for name, site in new.items() if name not in known]
    if not lacking:
        return {}
    matches = _matches(list(new.values()), list(known.values()))
    changed = {x.name: replace(x, name=matches[x.name].name) for x in lacking if x.name in matches}
    others = [site for site in lacking if site.name not in matches and site.longitude is not None]
    given = np.array([site.longitude for site in others], float)
    moved = longitudes_like(given, np.array([site.longitude for site in known.values()], float))
    return changed | {
        others[at].name: replace(others[at], longitude=float(moved[at])) for at in np.flatnonzero(moved != given)
    }


def joined_sites(data: list[DataSet]) -> list[DataSet]:
    """Sites that are named by their position join those of earlier entries, though their coordinates were rounded
    otherwise, or the earlier ones have a station's name."""
    if not any(is_position_name(item.site.name) for item in data):
        return data
    known: dict[str, Site] = {}
    found: list[DataSet] = []
    for entry, group in groupby(data, lambda item: item.entry):
        own = list(group)
        new = {item.site.name: item.site for item in own}
        if known and len(new) > 1:
            changed = _as_known(new, known)
            own = [x.replace(site=changed[x.site.name]) if x.site.name in changed else x for x in own]
            new = {item.site.name: item.site for item in own}
            if known.keys().isdisjoint(new):
                warn(
                    f"data[{entry}] ({own[0].name}): none of its sites (such as {own[0].site.name}) is at the position "
                    f"of a site of the earlier data (such as {found[0].site.name}), so they are inverted separately. "
                    "If they are the same sites, give them the same coordinates"
                )
        for name, site in new.items():
            known.setdefault(name, site)
        found += own
    return found
