"""What is said of a light curve: its summary row, fitted or not, and its report's wording."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior, Run, posterior_interval
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row, first_columns
from quasarmix.lightcurve import LightCurve, describe_dropped
from quasarmix.mixture import ERROR_PARAMETERS
from ._flags import DEPARTURE_COLUMNS, EXPLANATIONS
from ._settings import DRWSettings

_WITH_INTERVALS = ("mu", "sigma", "tau", "sf_inf")
_INTERVAL_SUFFIXES = ("", "_lo", "_hi")


def blank_row(settings: DRWSettings, curves: Sequence[LightCurve]) -> Row:
    """Return the columns after `first_columns`: text, whole numbers, and NaN for the results.

    The rest-frame columns come last, and only where the curve has a redshift.
    """
    names = (*_WITH_INTERVALS, "jitter") if settings.jitter else _WITH_INTERVALS
    row: Row = {"n_used": 0, "n_dropped": 0, "baseline": math.nan, "unit": ""}
    row |= {"n_outliers": 0, "rhat": math.nan, "ess": math.nan}
    row |= {name + suffix: math.nan for name in names for suffix in _INTERVAL_SUFFIXES}
    row |= dict.fromkeys(("evidence_constant", "evidence_white", "evidence_undamped"), math.nan)
    row |= dict.fromkeys(DEPARTURE_COLUMNS, math.nan)
    row |= {"thin": 0, "columns": "", "dropped": ""}
    for lc in curves:  # one, or none if it could not be read
        row |= {"n_used": len(lc), "n_dropped": lc.n_dropped, "baseline": lc.baseline}
        row["unit"], row["dropped"] = lc.unit, describe_dropped(lc.dropped)
        row["columns"] = ", ".join(f"{role}={name}" for role, name in lc.origin.columns.items())
        if lc.redshift is not None:
            row |= rest_frame(row, lc.redshift)
    return row


def sampled_columns(run: Run, outlier_probability: Floats) -> Row:
    """Return the columns that chains give."""
    row, draws = (
        run.columns(outlier_probability),
        run.posterior | derived_draws(run.posterior, None),
    )
    for name in (*_WITH_INTERVALS, "jitter"):
        if name in draws:
            row |= posterior_interval(name, draws[name])
    return row | {"thin": run.thin}


def fitted_row(lc: LightCurve, settings: DRWSettings, results: Row) -> Row:
    """Return the row of a fit, less its evidence and flags."""
    row = first_columns(lc.object_id, lc.band, message="; ".join(lc.origin.warnings))
    row |= blank_row(settings, [lc]) | results
    if lc.redshift is not None:
        row |= rest_frame(row, lc.redshift)
    return row


def rest_frame(row: Mapping[str, Any], redshift: Any) -> dict[str, Any]:
    """Return the redshift, τ/(1 + z) and σ√(1 + z), for numbers or arrays."""
    return {
        "redshift": redshift,
        "tau_rest": row["tau"] / (1 + redshift),
        "sigma_rest": row["sigma"] * (1 + redshift) ** 0.5,
    }


def derived_draws(posterior: Posterior, redshift: float | None) -> Posterior:
    """Return draws of SF∞ = σ√τ, rms = SF∞/√2 and, with a redshift, the rest-frame σ and τ."""
    sf_inf = posterior["sigma"] * np.sqrt(posterior["tau"])
    draws = {"sf_inf": sf_inf, "rms": sf_inf / math.sqrt(2)}
    if redshift is not None:
        draws |= rest_frame(posterior, redshift)
        del draws["redshift"]
    return draws


def drw_parameters(unit: str) -> list[Parameter]:
    """List the parameters of a fit of values in `unit`."""
    return [
        Parameter("mu", "μ", unit, False, "long-term mean"),
        Parameter("sigma", "σ", f"{unit}/√day", True, "short-term variability"),
        Parameter("tau", "τ", "days", True, "damping timescale"),
        Parameter("jitter", "jitter", unit, True, "noise beyond the stated errors", is_noise=True),
        *ERROR_PARAMETERS,
        Parameter("sf_inf", "SF∞", unit, True, "structure function at long lags"),
        Parameter("rms", "rms", unit, True, "long-term standard deviation"),
        Parameter("sigma_rest", "rest-frame σ", f"{unit}/√day", True, "sigma in the rest frame"),
        Parameter("tau_rest", "rest-frame τ", "days", True, "tau in the rest frame"),
    ]


def drw_wording(lc: LightCurve, settings: DRWSettings, row: Row, name: str) -> Wording:
    """Return what is printed of a fit, beyond what is printed of any."""
    title = f"{name}: {len(lc)} epochs over {lc.baseline:.5g} days; {settings.assumptions}"
    estimates = ("sigma", "tau", "sf_inf", "mu", "sigma_rest", "tau_rest", "jitter")
    evidence = (
        f"Evidence (Δ ln L): {row['evidence_constant']:.1f} against a constant, "
        f"{row['evidence_white']:.1f} against white noise, "
        f"{row['evidence_undamped']:.1f} against no damping"
    )
    provenance = []
    if row["columns"]:
        survey = f" as {lc.origin.survey}" if lc.origin.survey else ""
        provenance.append("; ".join([f"Read{survey}: {row['columns']}", *lc.origin.notes]))
    raised = [flag for flag in row["flags"].split(",") if flag in EXPLANATIONS]
    explanations = {flag: EXPLANATIONS[flag].format_map(row) for flag in raised}
    findings = [evidence]
    if remarks := remarks_of(lc, row):
        findings.insert(0, f"WARNING: {remarks}")
    return Wording(title, estimates, explanations, findings, provenance + dropped_rows(row))


def remarks_of(lc: LightCurve, row: Row) -> str:
    """Return what the row's message says before the reader's warnings, with which it ends."""
    return row["message"].removesuffix("; ".join(lc.origin.warnings)).rstrip("; ")


def dropped_rows(row: Row) -> list[str]:
    """Return a report's line on the rows that were dropped, if any were."""
    count = row["n_dropped"]
    return [f"Dropped {count} {'row' if count == 1 else 'rows'} ({row['dropped']})"] * bool(count)
