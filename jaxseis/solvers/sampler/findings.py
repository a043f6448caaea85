"""Reasons to doubt a posterior, other than its fit: convergence, resolution and the estimated noise."""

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
        text = f"the effective sample size of {name} is only {size:.0f}. Raise sampling.effective"
        return [Finding(CAUTION, text)] if size < _FEW_EFFECTIVE else []
    remedy = f"Raise sampling.steps, for example with --resume --set sampling.steps={3 * rule.steps}"
    remedy = "Sample this site on its own, with more steps if necessary" if in_survey else remedy
    faults = [f"R-hat is up to {rhat:.3f} (the limit is {RHAT})"] if rhat > RHAT else []
    if size < rule.effective:
        faults.append(f"the effective sample size of {name} is {size:.0f} (the target is {rule.effective})")
    text = f"the sampler has not converged, so the intervals may be wrong: {' and '.join(faults)}. "
    text += remedy if fitted else "More steps will not help until the model can fit the data"
    return [Finding(UNRELIABLE if rhat > _WORST_RHAT or size < _LEAST_EFFECTIVE else CAUTION, text)]


def noise_findings(noise: Table) -> list[Finding]:
    return cautions(
        f"{name}: its estimated errors are {level:.2g} times the {sigma} sigma. The intervals allow for this, but "
        "check the figure of its fit"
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
        return [
            f"the depth of investigation is only {depth}, so Vs30 depends partly on the prior. Add data with longer "
            "wavelengths"
        ]
    row = products["quantity"].tolist().index("Vs30")
    if (ratio := products["p95"][row] / products["p05"][row]) > _WIDE_VS30 or not products["resolved"][row]:
        return [
            f"the 90 % interval of Vs30 spans a factor of {ratio:.1f}. Add a dispersion curve with shorter wavelengths"
        ]
    return depth_warning(curves, "the prior")


def resolution_findings(
    products: Table, depths: Depths, curves: Sequence[DataSet], units: Units, is_constrained: bool
) -> list[Finding]:
    """``depths`` end at the depth of investigation. The prior ``is_constrained`` by given layers or by ``known``."""
    from_prior = only_hv(curves) and not is_constrained
    return cautions([hv_warning("the prior")] if from_prior else _resolution(products, depths, curves, units))


def product_findings(products: Table) -> list[Finding]:
    text = "the data do not resolve Vs30, the basement or the Moho. Use the Vs profile instead, or add other data"
    return [] if len(resolved_rows(products)["quantity"]) else cautions([text])


def count_findings(counts: Table) -> list[Finding]:
    if counts and counts["posterior"][-1] > max(0.25, 1.5 * counts["prior"][-1]):
        most = counts["layers"][-1]
        return cautions([f"the data favour the largest number of layers that is allowed, {most}. Raise model.count"])
    return []
