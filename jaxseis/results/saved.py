"""What results of every kind share: their provenance, and how they are saved, drawn and converted."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxseis.core.errors import InputError
from jaxseis.storage import hdf5
from jaxseis.storage.ownership import protecting_inputs, refuse_existing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from jaxseis.results.result import Posterior


@dataclass(frozen=True)
class Provenance:
    title: str
    units: str
    configuration: str
    search: dict[str, Any]
    device: str
    versions: dict[str, str]
    fingerprint: str  # of the problem and its data, to recognise the same job
    seconds: float = 0.0
    inputs: list[str] = field(default_factory=list)  # the files that were read, which the result never replaces
    project: dict[str, str] = field(default_factory=dict)  # the client and other details that head the report


@dataclass(frozen=True, kw_only=True)
class Saved:
    """What results of every kind share."""

    kind: ClassVar[str]

    misfit: float
    run_misfits: np.ndarray
    evaluations: int
    warnings: list[str]
    provenance: Provenance

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write an HDF5 file, atomically, that ``jaxseis.load`` reads."""
        with protecting_inputs(self.provenance.inputs):
            refuse_existing([Path(path)], overwrite)
        hdf5.write(Path(path), self.kind, self)

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one figure of the report, in the report's units.

        Parameters
        ----------
        name : str, optional
            The name of its PNG file, such as "fits" or "amplification". The default is the main figure: the profile,
            the section or the map. An unknown name raises an InputError that lists the names.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it when it is the value of a cell, and its ``savefig`` saves it. pyplot does not hold it.

        Examples
        --------
        >>> result.plot().axes[0].get_xlabel()
        'Vs (km/s)'
        """
        from jaxseis.report import notebook

        return notebook.figure(self, name)

    def _repr_html_(self) -> str:
        from jaxseis.report import notebook

        return notebook.html(self)

    def to_dataframe(self, table: str | None = None) -> "pd.DataFrame":
        """Give one table of the result to pandas.

        Values are in km, km/s, g/cm³, s and Hz, whatever the report's units. A column's name ends in its unit, or a
        "unit" column gives each row's; ``Fit`` gives the units of "fits". After ``sample``, all percentiles are the
        posterior's.

        Parameters
        ----------
        table : str, optional
            For layers: "products" (the default), "model" (the best), "parameters", "profile", "amplification", "fits"
            or "sites"; also "ensemble" after a search, and "draws" and "noise" after ``sample``; and
            "cross_validation" for depths that are calibrated on boreholes. For a basin: "model" (the interface, and
            the default), "stations", "predicted_hv", or the name of another of its CSV files. An unknown name
            raises an InputError that lists the names.

        Returns
        -------
        pandas.DataFrame
            With several sites, the first level of the index is the site.

        Examples
        --------
        >>> result.to_dataframe().loc["Vs30", "unit"]
        'km/s'
        """
        from jaxseis.results.frames import dataframe

        return dataframe(self, table)

    def to_xarray(self) -> "xr.Dataset":
        """Give the profile and the products, or a basin's interface and H/V, to xarray.

        Returns
        -------
        xarray.Dataset
            For layers: ``vs_best``, ``vs_p05``, ``vs_p50`` and ``vs_p95`` against ``depth``, and each product, such as
            ``vs30``, against ``statistic``. Several sites add the dimension ``site``. The attribute ``percentiles``
            says what they mean. For a basin: ``depth`` against ``x``, and H/V by ``station`` and ``frequency``.
            Lengths are in km, and each variable states its ``units``.

        Examples
        --------
        >>> result.to_xarray()["vs_p50"].dims
        ('depth',)
        """
        from jaxseis.results.datasets import dataset

        return dataset(self)

    def to_arviz(self, site: str | None = None) -> Any:
        """Give the posterior's draws to ArviZ, which must be installed. A result without a posterior raises InputError.

        Parameters
        ----------
        site : str, optional
            The site's name, if there are several.

        Returns
        -------
        xarray.DataTree, or arviz.InferenceData before ArviZ 1.0
            Its group ``posterior`` is that of ``posterior.nc``: the parameters, the products, and ``vs`` by depth.
        """
        from jaxseis.results.datasets import for_arviz

        return for_arviz(self._posterior_at(site))

    def _posterior_at(self, site: str | None) -> "Posterior":
        raise InputError("this result has no posterior draws; jaxseis.sample gives them for layered models only")
