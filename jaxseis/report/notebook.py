"""The report as a notebook shows it: a short summary, and one figure at a time."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from jaxseis.core.errors import grouped
from jaxseis.report.chosen import section_picture, slice_picture
from jaxseis.report.contents import contents
from jaxseis.report.page import template
from jaxseis.results.result import Result, choose
from jaxseis.results.saved import Saved


def figure(result: Saved, name: str | None) -> Figure:
    pictures = {picture.name: picture for part in contents(result) for picture in part.pictures}
    return choose("figure", name, pictures).figure()


def html(result: Saved) -> str:
    answer = contents(result)[0]
    stated = set(answer.verdict.reasons if answer.verdict else ())
    warnings = grouped(warning for warning in result.warnings if warning not in stated)
    return template("notebook.html").render(title=result.provenance.title, answer=answer, warnings=warnings)


def slice_figure(result: Result, depth: float | Sequence[float]) -> Figure:
    return slice_picture("", result, depth).figure()


def section_figure(result: Result, start: Sequence[float], end: Sequence[float], bottom: float | None) -> Figure:
    return section_picture("", result, start, end, bottom).figure()
