"""``Layers``: a prior with a given number of layers."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.data.dataset import DataSet
from jaxseis.io.toml.document import checked_keys, plain
from jaxseis.io.toml.values import is_number
from jaxseis.priors import keys
from jaxseis.priors.bounds_checks import check_models, check_shared, without_unseen
from jaxseis.priors.given_layers import GivenLayers
from jaxseis.priors.layer_bounds import layer_bounds
from jaxseis.priors.site_bounds import site_priors
from jaxseis.priors.site_prior import ModelPrior, SitePrior

_ABOVE_HALF_SPACE = ("thickness", "depth", "sublayers")


def _is_for_each(value: Any) -> bool:
    if isinstance(value, tuple):
        return len(value) != 2 or not all(map(is_number, plain(value)))
    return isinstance(value, list) or (hasattr(value, "shape") and np.ndim(value) > 0)


def _model_keys(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments as a ``[model]`` section: a table for each layer, and the keys that apply to all layers."""
    each = {key: plain(value) for key, value in columns.items() if _is_for_each(value)}
    above = [len(each[key]) + 1 for key in _ABOVE_HALF_SPACE if key in each]
    if not (counts := [len(each["vs"])] if "vs" in each else above) or not counts[0]:
        raise InputError("Layers: give vs as a list with one entry for each layer, and with the half-space last")
    layers: list[dict[str, Any]] = [{} for _ in range(counts[0])]
    model: dict[str, Any] = {"layers": layers}
    for key, value in columns.items():
        wanted = len(layers) - (key in _ABOVE_HALF_SPACE)
        if key in each and len(each[key]) not in (wanted, len(layers)):
            raise InputError(
                f"Layers: {key} has {len(each[key])} entries, but {wanted} are needed for {len(layers)} layers "
                "including the half-space. To give one range for all layers, use a tuple (low, high)"
            )
        if key in each or key in ("vs", *_ABOVE_HALF_SPACE):
            for layer, entry in zip(layers, each.get(key, [value] * wanted), strict=False):
                layer[key] = entry
        else:
            model[key] = value
    if is_number(layers[-1].get("thickness")) and layers[-1]["thickness"]:
        raise InputError("Layers: the last layer is the half-space; leave out its thickness, or add a layer below it")
    return model


class Layers(ModelPrior):
    """A prior with a given number of layers. Each searched parameter is uniform between its bounds.

    A list has one entry for each layer, from the top down to the half-space. Anything other than a list applies to all
    layers. An entry is a number, which is fixed, or a tuple ``(low, high)``, which is searched.

    An entry of ``vs``, ``vp`` or ``density`` may also be a law of depth z. It is a dict with the keys "surface",
    "gradient" and "exponent", each a number or a pair::

        surface · (1 + z / 1 m)^exponent + gradient · z

    With the key "top" in place of "surface", z is measured from the top of the layer. See docs/configuration.md.

    Parameters
    ----------
    thickness : list, optional
        The thickness in km of each layer above the half-space. Each such layer needs a thickness, a depth or both.
    vs : list
        The S-wave velocity of each layer in km/s. A first layer with a Vs of 0 is water.
    vp : list, float, tuple, str or dict
        The P-wave velocity in km/s. It may instead follow Vs, by "kitsunezaki", "brocher", ``{"ratio": ...}`` or
        ``{"poisson": ...}``. It is required unless ``poisson`` is given.
    density : list, float, tuple, str or dict
        The density in g/cm³. It may instead be "ludwig" (from Vs) or "nafe-drake" (from Vp).
    depth : list, optional
        The depth in km of the base of each layer above the half-space. Use None for a layer that has only a thickness.
    poisson : list, float or tuple, optional
        Poisson's ratio. Alone, it determines Vp. Together with ``vp``, it limits Vp/Vs. Ratios are searched uniformly
        in ln(Vp/Vs).
    q : list, float, tuple or dict, optional
        The quality factor of both P and S waves. For all layers together, ``{"a": ..., "b": ...}`` is the law Q =
        (V/a)·f^b with V in m/s. Without any Q, the layers are elastic.
    qp, qs : list, float or tuple, optional
        The quality factor of P waves or of S waves alone.
    sublayers : list or int, optional
        The number of uniform sublayers that approximate a law of depth. The default is 12.
    xi : list, float or tuple, optional
        The radial anisotropy (Vsh/Vsv)², from 0.4 to 2.5. ``vs`` is then Vsv. By default, a layer is isotropic.
    increasing : bool or int, default False
        True means that Vs may not decrease with depth. A layer number, counted from 1, applies this rule from that
        layer down.
    shared : list of str, optional
        The parameters that have the same value at all sites, such as "vs" or "thickness.2".
    sites : dict, optional
        The bounds of single sites, as in ``{"B12": {"bedrock": 0.04, "layers": [{}, {"vs": (0.3, 0.4)}]}}``.

    Raises
    ------
    InputError
        If the lists have different numbers of layers, or a value is not possible.

    Examples
    --------
    >>> import jaxseis as js
    >>> js.Layers(thickness=[(0.1, 1)], vs=[(0.3, 0.8), 3.0], vp="kitsunezaki", density=[1.8, 2.5])
    <Layers: 2 layers; searched: vs.1, thickness.1>

    Sediment whose Vs is a power of depth, on bedrock:

    >>> sediment = {"surface": (0.1, 0.2), "exponent": (0.1, 0.4)}
    >>> js.Layers(thickness=[(0.02, 0.2)], vs=[sediment, 1.8], vp="kitsunezaki", density="ludwig")
    <Layers: 2 layers; searched: vs.1, vs_exponent.1, thickness.1>
    """

    def __init__(
        self,
        thickness: Any = None,
        vs: Any = None,
        vp: Any = None,
        density: Any = None,
        *,
        depth: Any = None,
        poisson: Any = None,
        q: Any = None,
        qp: Any = None,
        qs: Any = None,
        sublayers: Any = None,
        xi: Any = None,
        increasing: bool | int = False,
        shared: Sequence[str] = (),
        sites: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        columns = {"vs": vs, "thickness": thickness, "depth": depth, "sublayers": sublayers, "vp": vp}
        columns |= {"density": density, "poisson": poisson, "q": q, "qp": qp, "qs": qs, "xi": xi}
        self.keys = plain(_model_keys(columns) | {"increasing": increasing or None, "shared": shared or None})
        own = {name: checked_keys(keys.OwnBounds, x, f"sites.{name}") for name, x in (sites or {}).items()}
        self._set(checked_keys(keys.Model, self.keys, "Layers"), own)

    @classmethod
    def _from_keys(cls, model: keys.Model, sites: Mapping[str, keys.OwnBounds]) -> Self:
        layers = cls.__new__(cls)
        layers._set(model, sites)
        return layers

    def _set(self, model: keys.Model, sites: Mapping[str, keys.OwnBounds]) -> None:
        self._model, self._sites, self._bounds = model, sites, layer_bounds(model)

    def __repr__(self) -> str:
        return f"<Layers: {len(self._model.layers)} layers; searched: {', '.join(GivenLayers(self._bounds).names())}>"

    def for_sites(self, data: Mapping[str, Sequence[DataSet]]) -> list[SitePrior]:
        every = [item for curves in data.values() for item in curves]
        bounds = without_unseen(self._bounds, every)
        common = GivenLayers(bounds, next(iter(data.values())))
        check_shared(common)
        check_models(common, self._model, every)
        return list(site_priors(bounds, self._model, self._sites, data))
