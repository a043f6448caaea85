"""Writing results, curves and models as files. Names that the user chose never become part of a path."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import singledispatch
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.layers import LayeredModel
from jaxseis.core.units import Units
from jaxseis.core.version import __version__
from jaxseis.data.kinds import KINDS
from jaxseis.io.formats import writers
from jaxseis.io.formats.geojson import geojson_text
from jaxseis.processing.curve import Curve
from jaxseis.report import contents, page
from jaxseis.report.fits import fit_table
from jaxseis.report.parts import Part
from jaxseis.report.verdict import survey_verdict, verdict_of
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import DepthLaw, Fit, Posterior, Result, SiteResult, Table, site_rows
from jaxseis.results.saved import Saved
from jaxseis.results.simplified import simplified_profile
from jaxseis.results.site_class import FULL_NAMES
from jaxseis.results.survey import SurveyResult, columns_of
from jaxseis.results.survey_tables import survey_table
from jaxseis.results.tables import basin_tables, likeliest_classes, model_table
from jaxseis.storage.atomic import reserved, staged
from jaxseis.storage.ownership import checksum, file_checksum, protecting_inputs
from jaxseis.workflows.curve_files import curve_files
from jaxseis.workflows.manifest import CONFIGURATION, ESTIMATOR, SUMMARY, own_files, read_summary, with_manifest
from jaxseis.workflows.profile_files import PROFILES, profile_files
from jaxseis.workflows.survey_files import site_summaries, survey_files, survey_summary

Files = dict[str, str | bytes]
File = tuple[str, str | bytes]


def _by_code(classes: Table) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    for code, name, share in zip(*(column.tolist() for column in classes.values()), strict=True):
        found.setdefault(code, {})[name] = share
    return found


def _rows(table: Mapping[str, np.ndarray]) -> dict[str, Any]:
    first, *others = table
    return {name: {key: table[key][row] for key in others} for row, name in enumerate(table[first].tolist())}


def _law_summary(law: DepthLaw) -> dict[str, Any]:
    names, outlier = law.boreholes["site"], law.boreholes["outlier"]
    return {key: getattr(law, key) for key in ("a", "b", "vs_at_1_m", "vs_exponent", "scatter")} | {
        "cross_validation": {"boreholes": len(names), "median_error": law.median_error, "coverage": law.coverage},
        "outliers": names[outlier],
        "shared": _rows(law.shared),
    }


def _site_summary(site: SiteResult) -> dict[str, Any]:
    quality = {"quality": asdict(site.quality)} if site.quality else {}

    def layers(model: LayeredModel) -> dict[str, Any]:
        return {key: value for key, value in model._asdict().items() if value is not None}

    def of_posterior(posterior: Posterior) -> dict[str, Any]:
        noise, profile = posterior.noise, posterior.profile
        return {
            **quality,
            "converged": posterior.converged,
            "products": _rows({key: x for key, x in posterior.products.items() if key != "best"}),
            "profile": {key.removesuffix("_km_s").removesuffix("_km"): x for key, x in profile.items()},
            **({"classes": _by_code(posterior.classes)} if posterior.classes else {}),
            "reach": posterior.reach,
            "layers": posterior.counts,
            "noise": [{key: x[row] for key, x in noise.items()} for row in range(len(noise["data"]))],
            "rhat": posterior.diagnostics["rhat"].max() if posterior.diagnostics else None,
            "effective": posterior.effective,
            "prior": posterior.prior,
        }

    return {
        **quality,
        "best": {"misfit": site.misfit} | layers(site.best) | ({} if site.xi is None else {"xi": site.xi}),
        **({"posterior": of_posterior(site.posterior)} if site.posterior else {}),
        **({"method": site.posterior.method} if site.posterior else {}),
        **({"position": site.position} if site.position else {}),
        "mean": layers(site.mean),
        "spread": layers(site.spread),
        "parameters": _rows(site.parameters),
        "products": _rows(site.products.values),
        "classes": likeliest_classes(site),
        "data": [{"name": fit.name, "kind": fit.kind, "weight": fit.weight, "misfit": fit.misfit} for fit in site.fits],
    }


def _jsonable(value: Any) -> Any:
    """JSON has no NaN; it becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


@singledispatch
def _answer(result: Saved) -> dict[str, Any]:
    """The keys of the summary that depend on the kind of result."""
    raise TypeError(f"{type(result).__name__} has no summary")


@_answer.register
def _layered_answer(result: Result) -> dict[str, Any]:
    if len(result.sites) == 1:
        found = _site_summary(result.sites[0])
        found["best"]["misfit"] = result.misfit
    else:
        verdict = verdict_of(result.sites)
        found = {"quality": {"status": verdict.status, "reasons": verdict.shown_reasons()}} if verdict else {}
        found |= {"best": {"misfit": result.misfit}, "sites": {site.name: _site_summary(site) for site in result.sites}}
    found |= {"acceptable": result.acceptable, "class_editions": FULL_NAMES}
    findings = {name: study.findings for name, study in result.studies.items()}
    return found | ({"resolution": findings} if findings else {})


@_answer.register
def _(result: SurveyResult) -> dict[str, Any]:
    if len(result.survey) == 1:
        return _layered_answer(result) | {"survey": survey_summary(result)}
    verdict = survey_verdict(result.survey)
    return {
        "quality": {"status": verdict.status, "reasons": verdict.shown_reasons()},
        "best": {"misfit": result.misfit},
        "survey": survey_summary(result),
        "acceptable": result.acceptable,
        "class_editions": FULL_NAMES,
    }


@_answer.register
def _(result: BasinResult) -> dict[str, Any]:
    found: dict[str, Any] = {"best": {"misfit": result.misfit, "x": result.x, "depth": result.depth}}
    found |= {"mean": {"depth": result.run_depths.mean(axis=0)}, "spread": {"depth": result.spread}}
    found |= {"levels": [{"x": level["x_km"], "depth": level["depth_km"]} for level in result.levels]}
    if result.band is not None:
        found |= {"p05": {"depth": result.band[0]}, "p95": {"depth": result.band[1]}}
        found |= {"sediment": result.sediment, "learned": result.learned}
    if result.quality:
        found["quality"] = vars(result.quality)
    if result.cross_validation:
        found |= {"cross_validation": vars(result.cross_validation), "lateral_resolution": result.resolution}
    return found


def summary(result: Saved) -> dict[str, Any]:
    found = _answer(result)
    if isinstance(result, Result) and (law := result.depth_law):
        found["depth_law"] = _law_summary(law)
    found |= {"project": result.provenance.project} if result.provenance.project else {}
    found |= {"evaluations": result.evaluations, "run_misfits": result.run_misfits, "warnings": result.warnings}
    found = _jsonable(found | {"search": result.provenance.search, "device": result.provenance.device})
    if isinstance(result, SurveyResult) and len(result.survey) > 1:
        found["sites"] = site_summaries(result.survey)
    return found


def _fit_files(number: int, site: SiteResult, fit: Fit, units: Units) -> Files:
    details = {key: value for key, value in fit.details.items() if key != KINDS[fit.kind].look.series[0]}
    settings = {"jaxseis": __version__, "site": site.name, "data": fit.name, "misfit": fit.misfit} | details
    table = fit_table(fit)
    found = np.isfinite(fit.predicted)
    files: Files = {
        f"predicted_{number}_{fit.kind}.csv": writers.csv_text(
            units.table({k: x[found] for k, x in table.items()}), settings
        )
    }
    return files | {name.format(number): text for name, text in KINDS[fit.kind].look.exports(fit).items()}


def _csv_files(result: Saved, tables: Mapping[str, Table]) -> Files:
    units, settings = Units(result.provenance.units), {"jaxseis": __version__, "misfit": result.misfit}
    return {f"{name}.csv": writers.csv_text(units.table(table), settings) for name, table in tables.items()}


@singledispatch
def _data_files(result: Saved, profiles: int) -> Iterable[File]:
    raise TypeError(f"{type(result).__name__} has no files")


@_data_files.register
def _(result: BasinResult, profiles: int) -> Iterable[File]:
    return _csv_files(result, basin_tables(result)).items()


def _model_file(result: Result) -> Files:
    from jaxseis.results.datasets import model_file  # one site's search does not wait for xarray to be imported

    return {"model.nc": model_file(result)}


def _law_files(result: Result) -> Files:
    return _csv_files(result, {"cross_validation": result.depth_law.boreholes}) if result.depth_law else {}


@_data_files.register
def _(result: SurveyResult, profiles: int) -> Iterator[File]:
    yield from survey_files(result, profiles)
    yield from (_model_file(result) | _law_files(result)).items()


@_data_files.register
def _(result: Result, profiles: int) -> Iterable[File]:
    units, files = Units(result.provenance.units), Files(profile_files(result.sites, profiles))
    names, sites = [site.name for site in result.sites], result.sites
    xi = [site.xi for site in sites]
    if any(own is not None for own in xi):
        xi = [np.ones(len(site.best.vs)) if site.xi is None else site.xi for site in sites]
        warn(
            "model.csv has xi (the radial anisotropy); the mean model, the exported profiles, and the model96 and "
            "Geopsy files contain Vsv only"
        )
    tables = {
        "model": site_rows(names, [model_table(site.best, own) for site, own in zip(sites, xi, strict=True)]),
        "mean_model": site_rows(names, [model_table(site.mean) for site in sites]),
        "parameters": site_rows(names, [site.parameters for site in sites]),
        "products": site_rows(names, [site.products.values for site in sites]),
        "amplification": site_rows(names, [site.products.amplification for site in sites]),
    }
    if len(sites) > 1:
        tables["sites"] = survey_table(columns_of(result))
        files |= _model_file(result)
        files |= {"sites.geojson": geojson_text(tables["sites"], units)} if any(s.position for s in sites) else {}
    tables |= {
        f"resolution_{name}_{key}": table
        for name, study in result.studies.items()
        for key, table in study.tables.items()
    }
    for number, site in enumerate(sites, 1):
        stem = "model" + f"_{number}" * (len(sites) > 1)
        texts = writers.model_texts(site.best, site.xi, site.name, any("spherical" in x.details for x in site.fits))
        files[f"{stem}.mod"], files[f"{stem}.geopsy.txt"] = texts
    if posteriors := [site.posterior for site in sites if site.posterior]:
        from jaxseis.results.datasets import draws_files  # a search does not wait for xarray to be imported

        for key in ("products", "profile", "noise"):
            tables[f"posterior_{key}"] = site_rows(names, [getattr(posterior, key) for posterior in posteriors])
        if all(simplified := list(map(simplified_profile, sites))):
            tables["simplified_profile"] = site_rows(names, simplified)
        for number, content in enumerate(draws_files(posteriors), 1):
            files[f"posterior_{number}.nc" if len(sites) > 1 else "posterior.nc"] = content
    every_fit = [(site, fit) for site in sites for fit in site.fits]
    for number, (site, fit) in enumerate(every_fit, 1):
        files |= _fit_files(number, site, fit, units)
    return (_csv_files(result, tables) | _law_files(result) | files).items()


def _report_files(result: Saved, chosen: Sequence[Part] = ()) -> Files:
    answer, *others = contents.contents(result)
    parts = [answer, *chosen, *others]
    images = {picture.name: picture.png() for part in parts for picture in part.pictures}
    return {f"{name}.png": image for name, image in images.items()} | {"report.html": page.html(result, parts, images)}


def _as_bytes(content: str | bytes) -> bytes:
    return content if isinstance(content, bytes) else content.encode(errors="backslashreplace")


def _put(folder: Path, files: Files) -> None:
    for name, content in files.items():
        (folder / name).write_bytes(_as_bytes(content))


def write_files(folder: Path, files: Files, overwrite: bool) -> None:
    with staged(folder, overwrite=overwrite) as scratch:
        _put(scratch, files)


def write_report(result: Saved, folder: Path, overwrite: bool, chosen: Sequence[Part] = ()) -> None:
    """Write the figures and the report, with the ``chosen`` parts after the first part.

    The new files are added to the list in ``summary.json``, so they are removed when the result is replaced.
    """
    files, own, earlier = _report_files(result, chosen), own_files(folder), read_summary(folder)
    written = {name: checksum(_as_bytes(content)) for name, content in files.items()}
    # A file that is the same as its replacement loses nothing.
    own |= {name for name in files.keys() - own if file_checksum(folder / name) == written[name]}
    if SUMMARY in own or not (folder / SUMMARY).exists():
        kept = earlier.get("checksums") or {name: file_checksum(folder / name) for name in own - set(files)}
        files[SUMMARY] = with_manifest(earlier or summary(result), kept | written)
    with staged(folder, overwrite=overwrite, own=own, last=SUMMARY) as scratch:
        _put(scratch, files)


def write_result(
    result: Saved,
    folder: Path,
    overwrite: bool,
    figures: bool = True,
    profiles: int = PROFILES,
    resume: bool = False,
    configuration: bytes | None = None,
) -> None:
    """With ``resume`` the unedited files of an earlier result are replaced, as they are with ``overwrite``."""
    if not (isinstance(profiles, int) and profiles > 0):
        raise InputError(f"profiles is {profiles}; it must be a positive whole number")
    files = (_report_files(result) if figures else {}) | ({CONFIGURATION: configuration} if configuration else {})
    own = own_files(folder) if overwrite or resume else set()
    kept = {name: file_checksum(folder / name) for name in own & {CONFIGURATION}}
    obsolete, proven = own - set(kept), "checksums" in read_summary(folder)
    with staged(folder, overwrite=overwrite, own=own, obsolete=obsolete if proven else (), last=SUMMARY) as scratch:
        _put(scratch, files)
        for name, content in _data_files(result, profiles):  # one at a time, since a survey's are large
            _put(scratch, {name: content})
        result.save(scratch / "result.h5")
        if isinstance(result, SurveyResult) and result.estimator:
            result.save_estimator(scratch / ESTIMATOR)
        written = {path.name: file_checksum(path) for path in scratch.iterdir()}
        _put(scratch, {SUMMARY: with_manifest(summary(result) | {"profiles": profiles}, kept | written)})
    if not proven and (left := sorted(obsolete - {*written, SUMMARY})):
        warn(f"{folder}: files of the earlier result were kept in case you edited them: {listed(left, 30)}")


def write(
    item: Result | BasinResult | Curve | LayeredModel,
    path: str | Path,
    *,
    overwrite: bool = False,
    profiles: int = PROFILES,
) -> None:
    """Write a result, a curve or a layered model to files, as the commands do.

    The files are written together, so a failure leaves no partial output. See docs/results.md for their contents.

    Parameters
    ----------
    item : Result, BasinResult, Curve or LayeredModel
        What to write. A ``LayeredModel`` must be a single model, and not a population.
    path : str or Path
        Where to write it.

        - For a result, this is the output folder. It receives the report, the figures, the tables and
          ``result.h5``.
        - For a curve, this is the table: SURF96 for the suffix ``.surf96`` or ``.dsp``, and otherwise CSV. A figure
          is written beside it. A curve from ``masw`` also gets its dispersion image and a page for correcting the
          picks.
        - For a model, the suffix selects the format: model96 for ``.mod``, Geopsy text for ``.txt``, and otherwise
          CSV.
    overwrite : bool, default False
        Replace existing files. A result or a curve never replaces a file that it was made from.
    profiles : int, default 20
        For a result, the number of velocity profiles of each site to export in ``profiles.csv``.

    Raises
    ------
    InputError
        If a file exists and may not be replaced, if the folder cannot be written, or if ``item`` has another type.

    Examples
    --------
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> js.write(model, "two_layers.csv", overwrite=True)
    >>> print(js.read_model("two_layers.csv").vs)
    [0.6 2. ]
    """
    path = Path(path)
    if isinstance(item, Saved):
        with reserved(path), protecting_inputs(item.provenance.inputs):
            write_result(item, path, overwrite, profiles=profiles)
    elif isinstance(item, Curve) and path.suffix.lower() != ".png":
        with protecting_inputs(item.inputs):
            write_files(path.parent, curve_files(item, path), overwrite)
    elif isinstance(item, LayeredModel) and np.ndim(item.vs) == 1:
        formats = {".mod": writers.model96_text, ".txt": writers.geopsy_text}
        text = formats.get(path.suffix.lower(), lambda model: writers.csv_text(model_table(model)))(item)
        write_files(path.parent, {path.name: text}, overwrite)
    else:
        raise InputError(f"{path}: expected a result, one layered model, or a curve with a file name for its table")
