"""Each posterior as a row of numbers."""

import numpy as np
from astropy.table import Table

from quasarmix.archive import Sources, opened
from quasarmix.core.arrays import Floats
from quasarmix.inference import EXPLANATIONS
from .stream import NAMING_COLUMNS, draws_in_pieces

_PARAMETERS = ("sigma", "tau", "sf_inf")
_EVIDENCE = ("evidence_constant", "evidence_white", "evidence_undamped")
_MOMENTS = (
    *(f"ln_{name}_{moment}" for moment in ("mean", "sd") for name in _PARAMETERS),
    "correlation",
)
#: The columns that follow `NAMING_COLUMNS`.
FEATURES = (
    *(f"ln_{name}" for name in _PARAMETERS),
    *(*_MOMENTS, *_EVIDENCE, "outlier_share", *EXPLANATIONS),
)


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
        for rows, sigma, tau in draws_in_pieces(source, fitted):
            moments[:, rows] = _moments(np.log(sigma), np.log(tau))
    columns = {f"ln_{name}": np.log(summary[name]) for name in _PARAMETERS}
    columns |= zip(_MOMENTS, moments, strict=True)
    columns |= {name: summary[name] for name in _EVIDENCE}
    share = summary["n_outliers"] / np.maximum(summary["n_used"], 1)
    columns["outlier_share"] = np.where(fitted, share, np.nan)
    flags = np.asarray(table["flags"])
    columns |= {flag: np.strings.find(flags, flag) >= 0 for flag in EXPLANATIONS}
    table.add_columns([columns[name] for name in FEATURES], names=FEATURES, copy=False)
    return table


def _moments(ln_sigma: Floats, ln_tau: Floats) -> list[Floats]:
    """Return the values of `_MOMENTS` from draws of shape (row, draw)."""
    draws = (ln_sigma, ln_tau, ln_sigma + ln_tau / 2)
    means = [each.mean(axis=1) for each in draws]
    centred = [each - mean[:, None] for each, mean in zip(draws, means, strict=True)]
    degrees = ln_sigma.shape[1] - 1
    widths = [np.sqrt(np.vecdot(each, each) / degrees) for each in centred]
    covariance = np.vecdot(centred[0], centred[1]) / degrees
    # A chain that never moved has no correlation, and NaN would stop scikit-learn.
    return [*means, *widths, covariance / np.maximum(widths[0] * widths[1], 1e-20)]
