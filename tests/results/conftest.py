import json
from dataclasses import replace

import numpy as np
import pytest

import jaxseis as js
from jaxseis.core.layers import with_water
from tests.helpers import DATA
from tests.results.surveys import grid_points, survey_result


@pytest.fixture(scope="session")
def stored():
    return {name: js.load(DATA / f"format1/{name}.h5") for name in ("layers", "posterior", "basin")}


@pytest.fixture(scope="session")
def released():
    """What the release that wrote each stored result put in its summary.json."""
    return {path.stem: json.loads(path.read_text()) for path in (DATA / "format1").glob("*.json")}


@pytest.fixture(scope="session")
def searched_and_sampled(kanto, stored):
    """As after sampling with given layers, but the search's numbers and the posterior's are far apart."""
    site, sampled = kanto.site(), stored["posterior"].site()
    return replace(kanto, sites=[replace(site, fits=sampled.fits, posterior=sampled.posterior)])


@pytest.fixture(scope="session")
def survey(kanto):
    """The second site is under 50 m of water, and has a Moho and a position."""
    site = kanto.site()
    moho = {"quantity": "Moho depth", "unit": "km", "best": 30.0, "p05": 28.0, "p50": 31.0, "p95": 33.0}
    values = {key: np.append(column, moho.get(key, True)) for key, column in site.products.values.items()}
    wet = {key: with_water(getattr(site, key), 0.05, 1.5, 1.0) for key in ("best", "mean", "spread", "ensemble")}
    second = replace(site, name="b", products=replace(site.products, values=values), position={"x_km": 2.0}, **wet)
    return replace(kanto, sites=[replace(site, name="a"), second])


@pytest.fixture(scope="session")
def diffuse(stored):
    basin = stored["basin"]
    band = np.outer([0.9, 1.2], basin.depth)
    return replace(basin, wavefield="diffuse", band=band, run_depths=basin.depth[None], adjusted=2 * basin.predicted)


@pytest.fixture(scope="session")
def gridded():
    return survey_result(*grid_points())
