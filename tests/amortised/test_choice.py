import warnings

import numpy as np
import pytest

import jaxseis as js
from jaxseis.workflows.sampling import prepare_sampling

F = np.geomspace(4, 40, 12)


def survey(count, **keys):
    return [js.Dispersion(frequency=F, velocity=0.15 + 1 / F, site=f"s{n}", **keys) for n in range(count)]


def solver(data, **sampling):
    return prepare_sampling(data, {f"sampling.{key}": value for key, value in sampling.items()}).solver


@pytest.mark.parametrize(
    ("count", "sampling", "amortised"),
    [
        (49, {}, 0),
        (50, {}, 50),
        (3, {"method": "amortised"}, 3),
        (3, {"simulations": 5000}, 3),
        (50, {"method": "mcmc"}, 0),
        (1001, {"effective": 400}, 1001),
    ],
)
def test_which_sites_the_network_takes(count, sampling, amortised):
    with warnings.catch_warnings():
        warnings.simplefilter("error", js.InputWarning)
        assert len(getattr(solver(survey(count), **sampling), "amortised", ())) == amortised


def test_other_data_go_to_the_sampler_with_a_note():
    effective = js.Dispersion(frequency=F, velocity=0.15 + 1 / F, mode="effective", site="s2")
    with pytest.warns(js.InputWarning, match=r"sampler is used for 1 site\(s\) \(s2\)"):
        assert solver([*survey(4), effective], method="amortised").amortised == [0, 1, 3]
    with pytest.warns(js.InputWarning, match=r"sampler is used for 2 site\(s\)"):
        assert not hasattr(solver(survey(2, mode="effective"), method="amortised"), "amortised")


def test_a_tuned_sampler_is_kept_with_a_note():
    with pytest.warns(js.InputWarning, match="because keys of that sampler are set"):
        assert not hasattr(solver(survey(50), effective=400), "amortised")


def test_sites_with_a_rare_curve_go_to_the_sampler():
    with pytest.warns(js.InputWarning, match=r"sampler is used for 2 site\(s\) \(s0, s1\)"):
        assert solver(survey(7) + survey(2, wave="love"), method="amortised").amortised == [2, 3, 4, 5, 6]


def test_refusals(tmp_path):
    with pytest.raises(js.InputError, match="simulations belongs to method 'amortised'"):
        solver(survey(2), method="mcmc", simulations=5000)
    with pytest.raises(js.InputError, match=r"sampling.estimator: .*none.h5: cannot be read"):
        solver(survey(2), estimator=str(tmp_path / "none.h5"))
    layers = js.Layers(thickness=[(0.002, 0.03)], vs=[(0.1, 0.3), (0.3, 0.8)], vp={"ratio": 2}, density=1.9)
    with pytest.raises(js.InputError, match="1,001 sites; the limit with given layers is 1,000"):
        js.Problem(layers, survey(1001))
