"""What the studies are asked to do, and what they share."""

from typing import NamedTuple

from jaxseis.core.layers import LayeredModel


class Studies(NamedTuple):
    names: tuple[str, ...]
    seeds: int
    copies: int
    noise: str
    model: LayeredModel | None
    weights: tuple[float, ...]
    layers: tuple[int, ...]
