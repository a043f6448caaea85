"""The quality verdict of a site: the worst of what the checks of its fit, convergence and resolution have found."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxseis.results.result import Quality

GOOD, CAUTION, UNRELIABLE = STATUSES = ("good", "caution", "unreliable")


class Finding(NamedTuple):
    """A problem that a quality check found. Its text says what is wrong, and what to do about it."""

    status: str
    text: str


def cautions(texts: Iterable[str]) -> list[Finding]:
    return [Finding(CAUTION, text) for text in texts]


def verdict(findings: Iterable[Finding]) -> Quality:
    """The worst findings come first, and otherwise keep their order."""
    ordered = sorted(dict.fromkeys(findings), key=lambda finding: -STATUSES.index(finding.status))
    return Quality(ordered[0].status if ordered else GOOD, [finding.text for finding in ordered])


def at_site(name: str, texts: Iterable[str], sites: Sequence[object]) -> list[str]:
    """The texts as warnings of a whole result, which name the site if there are several."""
    return [f"site {name}: {text}" if len(sites) > 1 else text for text in texts]
