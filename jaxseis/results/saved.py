"""What all kinds of result share: their provenance, and the methods that save, draw and convert them."""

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
    """How a result was made. The docstring of ``Result`` describes the fields."""

    title: str
    units: str
    configuration: str
    search: dict[str, Any]
    device: str
    versions: dict[str, str]
    fingerprint: str  # of the problem and its data, to recognise the same job
    seconds: float = 0.0
    inputs: list[str] = field(default_factory=list)  # the input files, which the output never replaces
    project: dict[str, str] = field(default_factory=dict)  # the client and other details for the report


@dataclass(frozen=True, kw_only=True)
class Saved:
    """The base class of all results."""

    kind: ClassVar[str]

    misfit: float
    run_misfits: np.ndarray
    evaluations: int
    warnings: list[str]
    provenance: Provenance

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save the result as one HDF5 file, which ``jaxseis.load`` reads.

        The file is written completely or not at all. To write the report, the figures and the tables too, use
        ``jaxseis.write``.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "result.h5".
        overwrite : bool, default False
            Replace an existing file. An input file of the result is never replaced.

        Raises
        ------
        InputError
            If the file exists and may not be replaced, or if it cannot be written.
        """
        with protecting_inputs(self.provenance.inputs):
            refuse_existing([Path(path)], overwrite)
        hdf5.write(Path(path), self.kind, self)

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one figure of the report, in the units of the report.

        Parameters
        ----------
        name : str, optional
            The name of the figure's PNG file without the suffix, such as "fits" or "amplification". The default is
            the main figure: the profile, the section or the map.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows the figure if it is the value of a cell, and its method ``savefig`` saves it. It is not
            registered with pyplot, so inside a loop use ``display(figure)`` instead of ``plt.show()``.

        Raises
        ------
        InputError
            If the result has no figure of that name. The message lists the available names.

        Examples
        --------
        After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

        >>> import jaxseis as js
        >>> result = js.load("kanto/out/result.h5")
        >>> result.plot().axes[0].get_xlabel()
        'Vs (km/s)'
        """
        from jaxseis.report import notebook

        return notebook.figure(self, name)

    def _repr_html_(self) -> str:
        from jaxseis.report import notebook

        return notebook.html(self)

    def to_dataframe(self, table: str | None = None) -> "pd.DataFrame":
        """Return one table of the result as a pandas DataFrame.

        Values are in km, km/s, g/cm³, s and Hz, whatever the units of the report. The name of a column ends in its
        unit, or a column "unit" gives the unit of each row. After ``sample``, all percentiles are those of the
        posterior. After a search, they describe the acceptable models and are not probabilities.

        Parameters
        ----------
        table : str, optional
            The name of the table. The default is "products" for layered models, and "model" for a basin.
            Layered models have these tables:

            - "products" and "parameters": one row for each site product or parameter.
            - "model": one row for each layer of the best model.
            - "profile" and "amplification": one row for each depth or period.
            - "fits": one row for each sample of each data set, in the units that ``Fit`` gives. After ``sample``,
              ``predicted`` is the median, and ``low`` and ``high`` are the 90 % interval.
            - "sites": one row for each site, as in ``sites.csv``.
            - "ensemble", after a search: one row for each acceptable model.
            - "draws" and "noise", after ``sample``: one row for each draw or data set.
            - "cross_validation", for depths that are calibrated on boreholes: one row for each borehole.
            - "reasons" and "coverage", for a large survey: the rows of the CSV files with these names.

            A basin has one table for each of its CSV files: "model" (one row for each cell of the interface),
            "stations", "predicted_hv", and possibly "sediment" and "predicted_dispersion_N".

        Returns
        -------
        pandas.DataFrame
            The table. With several sites, the first level of its index is the site.

        Raises
        ------
        InputError
            If the result has no table of that name. The message lists the available names.

        Examples
        --------
        After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

        >>> import jaxseis as js
        >>> result = js.load("kanto/out/result.h5")
        >>> result.to_dataframe().loc["Vs30", "unit"]
        'km/s'
        """
        from jaxseis.results.frames import dataframe

        return dataframe(self, table)

    def to_xarray(self) -> "xr.Dataset":
        """Return the profiles and the site products, or the interface and H/V of a basin, as an xarray Dataset.

        Returns
        -------
        xarray.Dataset
            Lengths are in km, and each numeric variable has the attribute ``units``.

            For layered models, ``vs_best``, ``vs_p05``, ``vs_p50`` and ``vs_p95`` have the dimension ``depth``. Each
            site product has the dimension ``statistic``, as in ``vs30.sel(statistic="p50")``, and a flag such as
            ``vs30_resolved``. There are also ``misfit``, ``quality`` and, after ``sample``,
            ``depth_of_investigation``. Several sites add the dimension ``site``, and use the depths of the deepest
            profile. The attribute ``percentiles`` explains what the percentiles mean.

            For a basin, ``depth`` has the dimension ``x``. Its uncertainty is ``depth_spread`` after several runs, or
            ``depth_p05`` and ``depth_p95`` for a diffuse wavefield. ``hv_observed`` and ``hv_predicted`` have the
            dimensions ``station`` and ``frequency``. There are also ``depth_1d``, ``misfit`` and ``quality``. A
            diffuse wavefield adds ``hv_adjusted`` and ``lateral_resolution``.

        Examples
        --------
        After ``jaxseis example kanto`` and ``jaxseis invert kanto/site.toml -o kanto/out``:

        >>> import jaxseis as js
        >>> result = js.load("kanto/out/result.h5")
        >>> result.to_xarray()["vs_p50"].dims
        ('depth',)
        """
        from jaxseis.results.datasets import dataset

        return dataset(self)

    def to_arviz(self, site: str | None = None) -> Any:
        """Return the posterior draws of one site for ArviZ, which you must install yourself.

        Parameters
        ----------
        site : str, optional
            The name of the site. It is needed only if the result has several sites.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            A DataTree for ArviZ 1.0 and later, and InferenceData for earlier versions. Its group ``posterior`` has
            the same contents as ``posterior.nc``: the parameters, the site products, and ``vs`` by depth, in km and
            km/s.

        Raises
        ------
        InputError
            If the result has no posterior, because it comes from a search or describes a basin.
        ModuleNotFoundError
            If ArviZ is not installed.
        """
        from jaxseis.results.datasets import for_arviz

        return for_arviz(self._posterior_at(site))

    def _posterior_at(self, site: str | None) -> "Posterior":
        raise InputError("this result has no posterior draws; jaxseis.sample gives them for layered models only")
