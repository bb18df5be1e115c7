"""The public `structure_function`, of one light curve or of an archive of them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.inference import CurveFit, structure_function_of_curve
from quasarmix.lightcurve import LightCurve

if TYPE_CHECKING:
    from astropy.table import Table


def structure_function(
    source: Any,
    *,
    bins: Any = None,
    catalog: Any = None,
    band: str | Iterable[str] | None = None,
    by: str | None = None,
    by_bins: Any = None,
    reference_band: str | None = None,
    rest_frame: bool | None = None,
    population: Any = None,
    progress: bool = True,
) -> "Table":
    """Return the rms difference between two epochs against the time between them.

    Outliers, and epochs with over five times their curve's median error, are left out, and the
    noise is subtracted. An archive gives the *ensemble* structure function, which is the root of
    the mean square over its objects. All options but `bins` are for that alone.

    Parameters
    ----------
    source
        A light curve, or a fit of one. A fit decides which epochs are outliers, and it gives its
        nightly means if it made them. Otherwise outliers are those that stand apart from their
        neighbours. For an ensemble, it is an archive or a list of them. It may also be a
        population fit or its file, which stands for its archives and for `population`.
    bins
        The edges of the bins of lag, in days. By default one curve has up to 20, evenly spaced in
        the logarithm, and an ensemble has four in each decade. A bin is left out if it has fewer
        than five pairs of one curve, or fewer than five objects of an ensemble.
    catalog
        A file, Table or DataFrame with an ``object_id`` column. Only objects in it are used.
    band
        A band or a list of them. The default is all, and each has its own rows.
    by, by_bins
        A column by which to divide the objects into groups, and its bins. They are as `by` and
        `bins` in `compare_populations`.
    reference_band
        The band with which ``ratio`` compares the others. The default is the middle one.
    rest_frame
        Whether to divide the lags by 1 + z. That is the default, and needs a ``redshift`` column.
    population
        A population fit or its file, whose prediction to add. Only its members are then used.
    progress
        Show progress on standard error.

    Returns
    -------
    astropy.table.Table
        A row for each bin, with its mean ``lag``, its edges ``lag_min`` and ``lag_max``, and its
        ``n_pairs``. ``observed`` is the rms difference, and ``noise`` is the part that the errors
        should give. ``sf`` is √(observed² − noise²), or 0 if that is not real.

        A fit adds ``model``, the fitted process's own value, which ``sf`` estimates. It also adds
        ``expected``, ``expected_lo`` and ``expected_hi``, the median and the 68% range of
        ``observed`` in curves that are simulated from the fit at the same times and errors. Use
        them to judge ``observed``, since the bins of one curve are far from independent.

        An ensemble adds ``band``, any ``group``, ``n_objects``, and ``sf_error`` from resampling
        the objects. With several bands it has ``ratio`` and ``ratio_error``, and with a population
        ``model``, ``model_lo`` and ``model_hi``. ``meta["dropped"]`` tells what was left out.

    Raises
    ------
    QuasarmixError
        If `source` is none of these, or an option is invalid or does not suit it.

    Examples
    --------
    >>> import numpy as np
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(np.arange(0, 20000, 5), sigma=0.02, tau=300, error=0.02, seed=1)
    >>> table = structure_function(lc, bins=[20, 30])
    >>> print(f"{table['sf'][0]:.2f} mag at {table['lag'][0]:.1f} days")
    0.10 mag at 22.5 days
    """
    of_ensemble = {
        "catalog": catalog,
        "band": band,
        "by": by,
        "by_bins": by_bins,
        "reference_band": reference_band,
        "rest_frame": rest_frame,
        "population": population,
    }
    if not isinstance(source, LightCurve | CurveFit):
        from .table import EnsembleOptions, ensemble_table

        return ensemble_table(source, EnsembleOptions(bins=bins, **of_ensemble), progress)

    for name, value in of_ensemble.items():
        if value is not None:
            raise QuasarmixError(f"{name} is an option for an archive, and not for one light curve")
    return structure_function_of_curve(source, bins)
