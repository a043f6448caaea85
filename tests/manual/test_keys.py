"""The configuration reference describes every key, and its examples and stated defaults are true."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest

import jaxseis as js
from jaxseis.configuration import schema
from jaxseis.configuration.basin import BasinInversion
from jaxseis.core.units import Units
from jaxseis.io.toml.document import read_config
from jaxseis.io.toml.values import Section
from jaxseis.priors.keys import UnknownModel
from manual import keys

PAGE = (Path(__file__).parents[2] / "docs/configuration.md").read_text(encoding="utf-8")


def with_parts(section):
    yield section
    for field in section.model_fields.values():
        for part in keys.types_in(field.annotation):
            if inspect.isclass(part) and issubclass(part, Section):
                yield from with_parts(part)


SECTIONS = dict.fromkeys(part for top in (schema.Layered, schema.Unlayered, BasinInversion) for part in with_parts(top))


def test_nested_sections_are_found():
    assert {"Layer", "QLaw", "Constraint", "NoisePrior", "LineKeys", "LevelSection"} <= {x.__name__ for x in SECTIONS}


@pytest.mark.parametrize("section", SECTIONS, ids=lambda x: f"{x.__module__.removeprefix('jaxseis.')}.{x.__name__}")
def test_every_key_is_described_in_the_page(section):
    for key in section.model_fields:
        assert keys.description(section, key), key
        if key == "kind":  # each kind is a heading
            assert f"### `{section.model_fields[key].annotation.__args__[0]}`" in PAGE
        elif section is schema.Unlayered and key in ("model", "sites"):  # one row serves given and unknown layers
            assert keys.row(schema.Layered, key) in PAGE
        else:
            assert keys.row(section, key) in PAGE


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL), ids=lambda text: text.split()[0])
def test_every_example_is_a_valid_part_of_a_configuration(text):
    tree = tomllib.loads(text)
    rest = {"model": {"layers": [{"vs": 1}]}, "data": [{"kind": "hv_peak", "frequency": 1}]}
    config = read_config(tree if "basin" in tree else rest | tree)
    config.checked(BasinInversion if config.is_basin else schema.Layered if config.gives_layers else schema.Unlayered)


def test_the_stated_defaults_of_unknown_layers_are_those_that_are_used():
    def statement(**given):
        ratio = js.SpectralRatio(frequency=[1, 10], ratio=[2, 3], depth=0.1)  # it depends on Q
        return js.UnknownLayers(**given).for_sites({"A": [ratio]})[0].statement(Units())

    rows = {key: keys.row(UnknownModel, key).split(" | ")[1] for key in UnknownModel.model_fields}
    stated = {key: found[1] for key, text in rows.items() if (found := re.match(r"`([^`]+)`(;|$)", text))}
    assert {"vs", "count", "step", "water_table", "rock_ratio", "q"} <= stated.keys()
    assert statement(**{key: tomllib.loads(f"x = {text}")["x"] for key, text in stated.items()}) == statement()
