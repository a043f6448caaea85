"""The self-contained HTML report."""

import base64
from collections.abc import Mapping, Sequence

import jinja2

from jaxseis.report.parts import Part
from jaxseis.report.terms import terms_in
from jaxseis.results.saved import Saved


def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("jaxseis.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(name)


def html(result: Saved, parts: Sequence[Part], images: Mapping[str, bytes]) -> str:
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    # A PNG's width is in its header; at half of it the figures' text is about the size of the page's.
    widths = {name: int.from_bytes(image[16:20]) * 55 // 100 for name, image in images.items()}
    unstated = set(result.warnings).difference(parts[0].verdict.reasons if parts[0].verdict else ())
    project = result.provenance.project
    details = {key[0].upper() + key[1:].replace("_", " "): text for key, text in project.items() if key != "title"}
    return template("page.html").render(
        result=result,
        title=project.get("title", result.provenance.title),
        details=details,
        parts=[part for part in parts if not part.is_appendix],
        appendix=[part for part in parts if part.is_appendix],
        images=encoded,
        widths=widths,
        unstated=unstated,
        terms=terms_in(parts),
    )
