"""The quality verdict as it is stated first, for one site or for a survey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import grouped
from jaxseis.results.quality import CAUTION, GOOD, STATUSES, UNRELIABLE, at_site
from jaxseis.results.result import Quality, SiteResult
from jaxseis.results.survey import Survey

_MEANINGS = {
    GOOD: "good. The model fits the data, and no check found a problem.",
    CAUTION: "use with caution.",
    UNRELIABLE: "UNRELIABLE. Do not use this result.",
}
_MOST_REASONS = 12
UNRELIABLE_CLASS = "No site class is given for an unreliable result."


class Verdict(NamedTuple):
    """Of a survey, ``status`` is that of its worst site."""

    status: str
    headline: str
    reasons: list[str]
    file: str = "summary.json"  # where all the reasons are

    def shown_reasons(self) -> list[str]:
        reasons = grouped(self.reasons)
        more = len(reasons) - _MOST_REASONS
        return reasons[:_MOST_REASONS] + ([f"and {more} more, which are listed in {self.file}"] if more > 0 else [])

    def lines(self) -> list[str]:
        return [self.headline, *(f"  - {reason}" for reason in self.shown_reasons())]


def stated(quality: Quality) -> Verdict:
    """Of one site, or of a basin."""
    return Verdict(quality.status, f"Quality: {_MEANINGS[quality.status]}", list(quality.reasons))


def verdict_of(sites: Sequence[SiteResult]) -> Verdict | None:
    """None for a stored result that has none."""
    judged = [(site.name, site.quality) for site in sites if site.quality]
    if not judged:
        return None
    judged.sort(key=lambda item: -STATUSES.index(item[1].status))
    statuses = [quality.status for _, quality in judged]
    reasons = [text for name, quality in judged for text in at_site(name, quality.reasons, sites)]
    if len(sites) == 1:
        return stated(judged[0][1])
    return Verdict(statuses[0], _counted(statuses, len(sites)), reasons)


def _counted(statuses: list[str], sites: int) -> str:
    words = {UNRELIABLE: "UNRELIABLE", CAUTION: "to be used with caution", GOOD: "good"}
    counts = ", ".join(f"{statuses.count(status):,} {text}" for status, text in words.items() if status in statuses)
    return f"Quality of the {sites:,} sites: {counts}."


def survey_verdict(survey: Survey) -> Verdict:
    """Of several sites, from their columns."""
    statuses, owners = survey.sites["quality"], survey.reasons.get("site", np.zeros(0, int))
    rank = np.select([statuses == status for status in STATUSES], list(range(len(STATUSES))))
    order = np.argsort(-rank[owners], kind="stable")
    pairs = zip(survey.sites["site"][owners].tolist(), survey.reasons.get("text", owners).tolist(), strict=True)
    reasons = [f"site {name}: {text}" for name, text in pairs]
    headline = _counted(statuses.tolist(), len(survey))
    return Verdict(STATUSES[rank.max()], headline, [reasons[row] for row in order], "reasons.csv")


def is_unreliable(site: SiteResult) -> bool:
    return site.quality is not None and site.quality.status == UNRELIABLE
