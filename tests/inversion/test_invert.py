import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxseis as js
from jaxseis.solvers.search.appraisal import site_products
from jaxseis.workflows.inverting import prepare
from tests.helpers import EXAMPLES, KANTO, PERIODS, cast, damped, example, kanto_box, member


def test_kanto_reaches_the_best_known_misfit(kanto):
    assert kanto.misfit < 0.29
    assert np.all(kanto.run_misfits < 1.01 * kanto.misfit)
    assert_allclose(kanto.best.thickness.sum(), 2.06, atol=0.01)
    assert kanto.warnings == []
    assert not jax.config.jax_enable_x64


def test_the_result_is_consistent_with_the_public_forward_models(kanto):
    site = kanto.site()
    phase, rf = site.fits
    rows = [0, len(site.misfits) // 2, -1]
    with jax.enable_x64(True):
        models = cast(member(site.ensemble, rows), float)
        predicted = js.phase_velocity(models, phase.x), js.receiver_function(models, rf.x, band=(0.2, 2), incidence=40)
    misfits = [
        np.mean(((np.asarray(p) - fit.observed) / fit.sigma) ** 2, axis=1)
        for p, fit in zip(predicted, site.fits, strict=True)
    ]
    assert_allclose(np.mean(misfits, axis=0), site.misfits[rows], rtol=1e-3)
    assert_allclose([m[0] for m in misfits], [phase.misfit, rf.misfit], rtol=1e-5)
    assert site.misfits[0] == kanto.misfit
    assert kanto.misfit + 0.045 < site.misfits.max() <= kanto.misfit + 0.05
    assert len(np.unique(site.samples, axis=0)) == kanto.acceptable
    assert_allclose(kanto.mean.vs, site.ensemble.vs.mean(axis=0, dtype=float), rtol=1e-6)


def test_arrays_give_the_result_of_files_and_another_seed_does_not(kanto):
    config = example("kanto")
    for entry in config["data"]:
        table = np.genfromtxt(entry.pop("file"), delimiter=",", names=True)
        entry["table"] = {name: table[name] for name in table.dtype.names}
    assert_array_equal(js.invert(config).site().samples, kanto.site().samples)
    assert not np.array_equal(js.invert(config, {"search.seed": 1}).best_history, kanto.best_history)


@pytest.mark.parametrize("method", ["ga", "hgsa"])
@pytest.mark.slow
def test_the_papers_methods_and_the_polish(method):
    config = example("kanto", search={"method": method})
    config["data"].pop()
    rough, polished = js.invert(config, {"search.polish": False}), js.invert(config)
    assert rough.evaluations == {"ga": 30_000, "hgsa": 20_000}[method]
    assert_allclose(rough.run_misfits, rough.best_history[:, -1], rtol=1e-4)
    assert np.all(polished.run_misfits <= rough.run_misfits)
    assert polished.misfit == pytest.approx(0.2444, abs=1e-3)
    assert polished.acceptable >= 300  # most of them drawn round the polished model
    assert polished.site().misfits.max() <= polished.misfit + 0.05
    assert rough.misfit < 0.25 * rough.best_history[:, 0].mean()


def test_warnings_for_a_bound_and_for_runs_that_disagree():
    config = example("kanto", search={"method": "ga", "polish": False, "generations": 2})
    config["data"].pop()
    assert any("runs disagree" in text for text in js.invert(config).warnings)
    config["search"] = {"method": "ga"}
    config["model"]["layers"][0]["vs"] = [0.3, 0.5]
    assert any("vs.1 is at its upper bound" in text for text in js.invert(config).warnings)


@pytest.mark.slow
def test_higher_modes_love_waves_and_missing_roots_in_float64():
    with jax.enable_x64(True):
        curves = [np.asarray(js.phase_velocity(KANTO, PERIODS[:20], "love", mode)) for mode in (0, 1)]
    table = {
        "period_s": np.tile(PERIODS[:20], 2),
        "velocity_km_s": np.concatenate(curves),
        "mode": np.repeat([0, 1], 20),
    }
    data = [{"kind": "dispersion", "wave": "love", "table": table, "sigma_relative": 0.02}]
    result = js.invert(example("kanto", data=data, search={"precision": "float64", "runs": 2}))
    assert_allclose(result.best.vs, KANTO.vs, rtol=1e-3)
    table["mode"] = np.repeat([0, 40], 20)
    result = js.invert(example("kanto", data=data, search={"precision": "float64", "runs": 2}))
    assert np.isfinite(result.misfit)
    assert any("no trapped mode at 20 of 40" in text for text in result.warnings)


@pytest.mark.slow
def test_three_sites_share_their_velocities():
    result = js.invert(EXAMPLES / "multisite/sites.toml")
    assert result.misfit < 0.325
    assert_allclose([site.best.vs for site in result.sites], [[0.49, 0.81, 1.51, 3]] * 3, atol=0.01)
    assert_allclose([site.best.thickness.sum() for site in result.sites], [2.7, 1.9, 3.1], atol=0.05)


def survey(count, shared):
    """Noise-free curves, each on its own periods."""
    truth = member(kanto_box(2 * count), slice(1, None, 2))
    truth = truth._replace(vs=0 * truth.vs + KANTO.vs, vp=0 * truth.vp + KANTO.vp)
    periods = np.geomspace(0.2, 8, 24)
    curves = np.asarray(js.phase_velocity(truth, periods))
    tables = [{"period_s": periods[n % 4 :], "velocity_km_s": curve[n % 4 :]} for n, curve in enumerate(curves)]
    config = example(
        "kanto",
        data=[
            {"kind": "dispersion", "site": f"s{n}", "table": t, "sigma_relative": 0.02} for n, t in enumerate(tables)
        ],
    )
    config["model"]["shared"] = shared
    return truth, js.invert(config, {"search.runs": 1 if shared else 4})


@pytest.mark.slow
@pytest.mark.long
def test_thirty_sites_recover_their_shared_velocities():
    truth, result = survey(30, ["vs"])
    assert_allclose(result.site("s7").best.vs, KANTO.vs, rtol=0.005)
    assert_allclose([site.best.thickness for site in result.sites], truth.thickness, atol=0.02)


@pytest.mark.slow
def test_independent_sites_are_solved_each_on_its_own():
    truth, result = survey(4, [])
    assert_allclose([site.best.thickness for site in result.sites], truth.thickness, atol=0.02)
    assert len({site.best.vs[0] for site in result.sites}) == 4


@pytest.mark.slow
@pytest.mark.long
def test_s_waveforms_recover_travel_times_and_velocities():
    result = js.invert(EXAMPLES / "sh/site.toml", {"search.runs": 2})
    assert_allclose((result.best.thickness / result.best.vs)[:3], [0.4, 0.8, 1 / 3], rtol=0.03)
    assert_allclose(result.best.vs[:3], [0.5, 1, 1.8], rtol=0.12)
    assert result.site().misfits.max() <= 1.07 * result.misfit


@pytest.mark.slow
@pytest.mark.long
def test_hv_curves_and_borehole_ratios_combine():
    f = np.geomspace(0.08, 1.5, 40)
    with jax.enable_x64(True):
        hv, ratio = np.abs(js.ellipticity(KANTO, 1 / f)), np.abs(js.sh_transfer(damped(KANTO), f, reference=1.5))
    data = [
        {"kind": "hv", "table": {"frequency_hz": f, "hv": hv}, "sigma": 0.1},
        {"kind": "spectral_ratio", "table": {"frequency_hz": f, "ratio": ratio}, "sigma": 0.1, "depth": 1.5},
    ]
    # Unsmoothed notches make a needle of the minimum, which under half of these runs find.
    result = js.invert(example("kanto", data=data, search={"runs": 8, "generations": 300}))
    assert_allclose([result.best.vs, result.best.thickness], [KANTO.vs, KANTO.thickness], atol=2e-3)
    assert_allclose(result.site().fits[0].predicted, hv, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("diffuse", [pytest.param(True, marks=pytest.mark.long), False])
def test_one_peak_and_a_velocity_law_give_the_depth(diffuse):
    config, f = example("peak", search={"runs": 1, "generations": 20}), np.linspace(0.2, 0.4, 2001)
    if not diffuse:
        del config["data"][0]["theory"]
    best = js.invert(config).best
    ratio = js.diffuse_hv(best, f) if diffuse else np.abs(js.ellipticity(best, 1 / f))
    assert_allclose(f[np.argmax(ratio)], 0.30, rtol=0.01 if diffuse else 0.003)


def products_of(*layers):
    config = {"model": {"vp": "kitsunezaki", "layers": list(layers)}, "data": [{"kind": "hv_peak", "frequency": 1.0}]}
    return site_products(prepare(config).problem, np.zeros((1, 1)), 0)


def test_site_products_of_a_power_law():
    law = {"vs": {"surface": 0.16, "exponent": 0.28}, "thickness": [3, 4], "density": 2}
    found = products_of(law, {"vs": 3.0, "density": 2.5}).values["best"]
    assert_allclose(found[1:3], [30 * 0.72 * 0.16 / (31**0.72 - 1), (6.25 ** (1 / 0.28) - 1) / 1000], rtol=0.005)


def test_site_products_of_one_layer():
    found = products_of({"vs": 0.2, "thickness": [0.02, 1], "density": 1.8}, {"vs": 1.2, "density": 2.2})
    assert_allclose(
        found.values["best"], [0.02, 0.03 / (0.1 + 0.01 / 1.2), 0.02, np.nan, 0.4, 2 * 2.64 / 0.36], rtol=2e-3
    )
    assert_allclose(found.amplification["best"][-1], 2, rtol=0.1)
