"""The public names, in the groups and with the methods that the API reference shows."""

import inspect

import jaxseis as js

GROUPS = {
    "Inversion": "sample invert resolution Problem load write",
    "Data": (
        "Dispersion SPAC DiffuseHV Ellipticity HVPeak SpectralRatio ReceiverFunction SHWaveform Log HVLine CustomData "
        "DataSet Site"
    ),
    "Priors and optimisers": "Layers UnknownLayers BasinInterface Prior Optimiser",
    "Results": "Result SurveyResult BasinResult SiteResult Posterior Fit Product Quality",
    "Forward models": (
        "LayeredModel phase_velocity group_velocity effective_velocity medium_response spac_coefficients ellipticity "
        "diffuse_hv receiver_function sh_transfer"
    ),
    "2D basins": "Basin Material basin_hv",
    "Processing of records": "masw array_dispersion merge_curves hv borehole_ratio stack_receiver_functions Curve",
    "Readers": "read_records read_coordinates read_model",
    "Errors and warnings": "InputError InputWarning",
}
# The methods of the other classes serve the solvers, and may change.
WITH_METHODS = ("Problem", "Result", "SurveyResult", "BasinResult", "Prior", "Optimiser")


def methods(name: str) -> list[str]:
    """The names of the public methods of the public name ``name``."""
    if name not in WITH_METHODS:
        return []
    return [key for key, _ in inspect.getmembers(getattr(js, name), inspect.isroutine) if not key.startswith("_")]


def overview() -> str:
    """Markdown: a table for each group, with the first sentence of each docstring and a link to its source."""
    lines = []
    for title, names in GROUPS.items():
        lines += ["", f"### {title}", "", "| Name | Purpose |", "|---|---|"]
        for name in names.split():
            item = getattr(js, name)
            summary = " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split())
            summary = summary.replace("``", "`").replace("|", r"\|")
            lines.append(f"| [`{name}`](../{item.__module__.replace('.', '/')}.py) | {summary} |")
    return "\n".join([*lines, ""])


def reference(title: str) -> str:
    """reStructuredText: the page of one group, which Sphinx fills from the docstrings."""
    lines = [title, "=" * len(title), "", ".. currentmodule:: jaxseis"]
    for name in GROUPS[title].split():
        lines += ["", f".. auto{'class' if inspect.isclass(getattr(js, name)) else 'function'}:: {name}"]
        for method in methods(name):
            lines += ["", f"   .. automethod:: {method}"]
    return "\n".join([*lines, ""])
