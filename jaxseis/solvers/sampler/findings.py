"""Reasons to doubt a posterior, other than its fit: convergence, resolution and the noise that was found."""

from collections.abc import Sequence

from jaxseis.appraisal.resolved import VS30_DEPTH, Depths, depth_warning, hv_warning, only_hv, only_vp
from jaxseis.core.units import Units, number_text
from jaxseis.data.dataset import DataSet
from jaxseis.results.products import resolved_rows
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding, cautions
from jaxseis.results.result import Posterior, Table
from jaxseis.solvers.sampler.chains import RHAT, StoppingRule

# Beyond these the chains have not explored one distribution, and the intervals mean little.
_WORST_RHAT, _LEAST_EFFECTIVE = 1.1, 40
_FEW_EFFECTIVE = 100
_WIDE_VS30 = 1.6  # the ratio of an interval's ends, which then spans about two site classes


def convergence_findings(
    posterior: Posterior, rule: StoppingRule, fitted: bool, in_survey: bool = False
) -> list[Finding]:
    """More steps are advised only if the data are ``fitted``, since they cannot mend a misfit."""
    table = posterior.diagnostics
    sizes = table["effective"].clip(max=table["tail_effective"])
    rhat, size, name = table["rhat"].max(), sizes.min(), table["quantity"][sizes.argmin()]
    if posterior.converged:
        text = f"the effective sample size of {name} is only {size:.0f}; raise sampling.effective"
        return [Finding(CAUTION, text)] if size < _FEW_EFFECTIVE else []
    remedy = f"raise sampling.steps, as with --resume --set sampling.steps={3 * rule.steps}"
    remedy = "sample this site alone, with more steps if it needs them" if in_survey else remedy
    faults = [f"R-hat is up to {rhat:.3f} ({RHAT} is allowed)"] if rhat > RHAT else []
    if size < rule.effective:
        faults.append(f"the effective sample size of {name} is {size:.0f} ({rule.effective} is wanted)")
    text = f"the sampler has not converged, so the intervals may be wrong: {' and '.join(faults)}; "
    text += remedy if fitted else "more steps will not help until the data are fitted"
    return [Finding(UNRELIABLE if rhat > _WORST_RHAT or size < _LEAST_EFFECTIVE else CAUTION, text)]


def noise_findings(noise: Table) -> list[Finding]:
    return cautions(
        f"{name}: its errors are {level:.2g} times the {sigma} sigma. The intervals allow for that, but look at its fit"
        for name, low, level, sigma in zip(*map(noise.get, ("data", "level_p05", "level_p50", "sigma")), strict=True)
        if low > (2 if sigma == "stated" else 3)
    )


def _resolution(products: Table, depths: Depths, curves: Sequence[DataSet], units: Units) -> list[str]:
    if only_vp(curves):
        return depth_warning(curves, "the prior")
    if not depths.near_surface:
        return []
    if depths.bottom < VS30_DEPTH:
        depth = f"{number_text(depths.bottom * units.scale, 3)} {units.length}"
        return [f"the data resolve nothing below {depth}, so Vs30 rests partly on the prior; add longer waves"]
    row = products["quantity"].tolist().index("Vs30")
    if (ratio := products["p95"][row] / products["p05"][row]) > _WIDE_VS30 or not products["resolved"][row]:
        return [f"the 90 % interval of Vs30 spans a factor of {ratio:.1f}; add a dispersion curve of shorter waves"]
    return depth_warning(curves, "the prior")


def resolution_findings(
    products: Table, depths: Depths, curves: Sequence[DataSet], units: Units, is_constrained: bool
) -> list[Finding]:
    """``depths`` end at the depth of investigation. The prior ``is_constrained`` by given layers or by ``known``."""
    from_prior = only_hv(curves) and not is_constrained
    return cautions([hv_warning("the prior")] if from_prior else _resolution(products, depths, curves, units))


def product_findings(products: Table) -> list[Finding]:
    text = "the data resolve neither Vs30, the basement nor the Moho; use the profile, or add other data"
    return [] if len(resolved_rows(products)["quantity"]) else cautions([text])


def count_findings(counts: Table) -> list[Finding]:
    if counts and counts["posterior"][-1] > max(0.25, 1.5 * counts["prior"][-1]):
        return cautions([f"the data ask for the most layers allowed, {counts['layers'][-1]}; raise model.count"])
    return []
