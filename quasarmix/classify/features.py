"""Each posterior as a row of numbers."""

import numpy as np
from astropy.table import Table

from quasarmix.archive import Sources, opened
from quasarmix.core.arrays import Floats
from quasarmix.inference import EXPLANATIONS
from .stream import NAMING_COLUMNS, draws_in_pieces

_PARAMETERS = ("sigma", "tau", "sf_inf")
_EVIDENCE = ("evidence_constant", "evidence_white", "evidence_undamped")
_MEDIANS = ("ln_sigma", "ln_tau", "ln_sf_inf")
_MEANS = ("ln_sigma_mean", "ln_tau_mean", "ln_sf_inf_mean")
_SDS = ("ln_sigma_sd", "ln_tau_sd", "ln_sf_inf_sd")
_MOMENTS = (*_MEANS, *_SDS, "correlation")
#: The columns that follow `NAMING_COLUMNS`. The last are the names of the flags.
FEATURES = (*_MEDIANS, *_MOMENTS, *_EVIDENCE, "outlier_share", *EXPLANATIONS)


def feature_table(archive: Sources) -> Table:
    """Return the features of each row of an archive, reading its draws piece by piece.

    Parameters
    ----------
    archive
        What `fit_batch` or a fit's ``save`` wrote: its path, the open `Archive`, or a list.

    Returns
    -------
    astropy.table.Table
        The text columns ``object_id``, ``band``, ``status`` and ``flags``, then only numbers:

        - ``ln_sigma``, ``ln_tau``, ``ln_sf_inf``: posterior medians, and with the suffixes
          ``_mean`` and ``_sd`` the posterior means and standard deviations;
        - ``correlation``: of ln σ and ln τ in the posterior;
        - ``evidence_constant``, ``evidence_white``, ``evidence_undamped``: as in the summary;
        - ``outlier_share``: the share of the epochs that are outliers;
        - a boolean column for each flag.

        A row that was not fitted has NaN and False.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "one.h5"
    >>> qm.fit_drw(qm.read_light_curve(qm.example_path("quasar.csv")), seed=1).save(path)
    >>> row = feature_table(path)[0]
    >>> print(f"{row['ln_sigma']:.0f} ± {row['ln_sigma_sd']:.1f}", row["not_variable"])
    -4 ± 0.1 False
    """
    with opened(archive) as source:
        table = source.read_summary(NAMING_COLUMNS)
        summary = source.read_summary([*_PARAMETERS, *_EVIDENCE, "n_outliers", "n_used"])
        fitted = np.asarray(table["status"] == "ok")
        moments = np.full((len(_MOMENTS), len(table)), np.nan)
        for rows, draws in draws_in_pieces(source, fitted):
            moments[:, rows] = _moments(*(np.log(draws[name]) for name in _PARAMETERS))

    # As arrays, since a logarithm must not keep its column's unit.
    ln_medians = [np.log(np.asarray(summary[name])) for name in _PARAMETERS]
    evidence = [summary[name] for name in _EVIDENCE]
    outlier_share = summary["n_outliers"] / np.maximum(summary["n_used"], 1)
    outlier_share = np.where(fitted, outlier_share, np.nan)
    flags = np.asarray(table["flags"])
    has_flag = [np.strings.find(flags, flag) >= 0 for flag in EXPLANATIONS]

    columns = [*ln_medians, *moments, *evidence, outlier_share, *has_flag]
    table.add_columns(columns, names=FEATURES, copy=False)
    return table


def _moments(ln_sigma: Floats, ln_tau: Floats, ln_sf_inf: Floats) -> list[Floats]:
    """Return the values of `_MOMENTS` from draws of shape (row, draw)."""
    degrees_of_freedom = ln_sigma.shape[1] - 1

    means = []
    deviations = []
    sds = []
    for draws in (ln_sigma, ln_tau, ln_sf_inf):
        mean = draws.mean(axis=1)
        deviation = draws - mean[:, None]
        means.append(mean)
        deviations.append(deviation)
        sds.append(np.sqrt(np.vecdot(deviation, deviation) / degrees_of_freedom))

    sigma_deviation, tau_deviation, _ = deviations
    sigma_sd, tau_sd, _ = sds
    covariance = np.vecdot(sigma_deviation, tau_deviation) / degrees_of_freedom
    # A chain that never moved has no correlation, and NaN would stop scikit-learn.
    correlation = covariance / np.maximum(sigma_sd * tau_sd, 1e-20)
    return [*means, *sds, correlation]
