"""What is said of a light curve: its summary row, fitted or not, and its report's wording."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior, Run, posterior_interval
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import LightCurve, describe_dropped
from quasarmix.mixture import ERROR_PARAMETERS, error_model_named
from quasarmix.processes import Process
from quasarmix.signals import BLANK_DEPARTURES, EVIDENCE_COLUMNS, is_from_space
from .flags import EVIDENCE_OF_CHANGE, EXPLANATIONS
from .periodicity import notes_on_period
from .settings import CurveSettings
from .verdicts import Verdicts, verdicts_of

_INTERVAL_SUFFIXES = ("", "_lo", "_hi")


def blank_row(settings: CurveSettings, lc: LightCurve | None) -> Row:
    """Return the columns after `first_columns`: text, whole numbers, and NaN for the results.

    `lc` is None for an input that could not be read. The rest-frame columns come last, and only
    where the curve has a redshift.
    """
    row = _row_without_curve(_with_intervals(settings)).copy()
    if lc is None:
        return row

    row["n_used"] = len(lc)
    row["n_dropped"] = lc.n_dropped
    row["baseline"] = lc.baseline
    row["unit"] = lc.unit
    row["columns"] = ", ".join(f"{role}={name}" for role, name in lc.origin.columns.items())
    row["dropped"] = describe_dropped(lc.dropped)
    if lc.redshift is not None:
        row |= rest_frame(row, lc.redshift)
    return row


@cache
def _row_without_curve(with_intervals: tuple[str, ...]) -> Row:
    """Return the blank row for these quantities. It is shared, and so may only be copied."""
    row: Row = {
        "n_used": 0,
        "n_dropped": 0,
        "baseline": math.nan,
        "unit": "",
        "n_outliers": 0,
        "rhat": math.nan,
        "ess": math.nan,
    }
    for name in with_intervals:
        for suffix in _INTERVAL_SUFFIXES:
            row[name + suffix] = math.nan
    row |= dict.fromkeys(EVIDENCE_COLUMNS, math.nan) | BLANK_DEPARTURES
    row |= dict.fromkeys(Verdicts._fields, "")
    row |= {"thin": 0, "theta": math.nan, "columns": "", "dropped": ""}
    return row


def sampled_columns(settings: CurveSettings, run: Run, outlier_probability: Floats) -> Row:
    """Return the columns that chains give."""
    row = run.columns(outlier_probability)
    draws = run.posterior | settings.process.derived(run.posterior)
    for name in _with_intervals(settings):
        row |= posterior_interval(name, draws[name])
    row["theta"] = outlier_share(settings, run.posterior)
    row["thin"] = run.thin
    return row


def outlier_share(settings: CurveSettings, draws: Posterior) -> float:
    """Return the median of θ, which is 0 under Gaussian errors and 1 under Student's t."""
    if "theta" in draws:
        return median(draws["theta"].ravel())
    return error_model_named(settings.errors).share(math.nan)


def _with_intervals(settings: CurveSettings) -> tuple[str, ...]:
    """Return the quantities of which a row has the median, ``_lo`` and ``_hi``."""
    names = settings.process.reported
    return (*names, "jitter") if settings.jitter else names


def rest_frame(row: Mapping[str, Any], redshift: Any) -> dict[str, Any]:
    """Return the redshift, τ/(1 + z) and σ√(1 + z), and any short τ, for numbers or arrays."""
    columns = {
        "redshift": redshift,
        "tau_rest": row["tau"] / (1 + redshift),
        "sigma_rest": row["sigma"] * (1 + redshift) ** 0.5,
    }
    if "tau_short" in row:
        columns["tau_short_rest"] = row["tau_short"] / (1 + redshift)
    return columns


def derived_draws(process: Process, posterior: Posterior, redshift: float | None) -> Posterior:
    """Return draws of what the process derives and, with a redshift, of the rest-frame values."""
    draws = process.derived(posterior)
    if redshift is not None:
        draws |= rest_frame(posterior, redshift)
        del draws["redshift"]
    return draws


def curve_parameters(process: Process, unit: str) -> list[Parameter]:
    """List the sampled and the derived parameters of a fit of values in `unit`."""
    return [
        *process.parameters(unit),
        Parameter("jitter", "jitter", unit, True, "noise beyond the stated errors", is_noise=True),
        *ERROR_PARAMETERS,
        *process.derived_parameters(unit),
        Parameter("sf_inf", "SF∞", unit, True, "structure function at long lags"),
        Parameter("rms", "rms", unit, True, "long-term standard deviation"),
        Parameter("sigma_rest", "rest-frame σ", f"{unit}/√day", True, "sigma in the rest frame"),
        Parameter("tau_rest", "rest-frame τ", "days", True, "tau in the rest frame"),
        Parameter(
            "tau_short_rest", "rest-frame short τ", "days", True, "tau_short in the rest frame"
        ),
    ]


def curve_wording(
    lc: LightCurve, curves: Sequence[LightCurve], settings: CurveSettings, row: Row, name: str
) -> Wording:
    """Return what is printed of a fit to `curves`, which together make `lc`."""
    process = "" if settings.process.is_walk else f"{settings.process.label}, "
    title = f"{name}: {len(lc)} epochs over {lc.baseline:.5g} days; {process}{settings.assumptions}"
    of_variability = [each for each in settings.process.reported if each != "mu"]
    estimates = [*of_variability, "mu", "sigma_rest", "tau_rest", "tau_short_rest", "jitter"]
    flags = list(filter(None, row["flags"].split(",")))
    raised = [flag for flag in flags if flag in EXPLANATIONS]
    explanations = {flag: EXPLANATIONS[flag].format_map(row) for flag in raised}

    findings = []
    remarks = remarks_of(lc, row)
    if remarks:
        findings.append(f"WARNING: {remarks}")
    findings += advice_on_recipe(curves, settings)
    findings += notes_on_period(row, settings.period_range)
    findings += _note_on_change(row)
    findings.append(
        f"Evidence (Δ ln L): {row['evidence_constant']:.1f} against a constant, "
        f"{row['evidence_white']:.1f} against white noise, "
        f"{row['evidence_undamped']:.1f} against no damping"
    )

    provenance = []
    if row["columns"]:
        survey = f" as {lc.origin.survey}" if lc.origin.survey else ""
        provenance.append("; ".join([f"Read{survey}: {row['columns']}", *lc.origin.notes]))
    provenance += dropped_rows(row)
    # A row from an earlier release has no verdicts.
    stored = [row.get(name, "") for name in Verdicts._fields]
    verdict = (Verdicts(*stored) if all(stored) else verdicts_of(flags)).sentence
    return Wording(title, estimates, explanations, findings, provenance, verdict=verdict)


def _note_on_change(row: Row) -> list[str]:
    """Return a line on the largest change, if the walk is unlikely to have made it."""
    if not row.get("evidence_change", math.nan) > EVIDENCE_OF_CHANGE:
        return []
    return [
        f"Largest change: a {row['change_direction']} of {row['largest_change']:.2g} ± "
        f"{row['largest_change_error']:.1g} {row['unit']} from t = {row['change_start']:.0f} to "
        f"{row['change_end']:.0f}, which is surprising for this walk "
        f"(Δ ln L {row['evidence_change']:.1f})"
    ]


def advice_on_recipe(curves: Sequence[LightCurve], settings: CurveSettings) -> list[str]:
    """Return a line of advice if a survey's data were fitted without the options that they need."""
    if not model_of(settings).is_simultaneous:  # what the recipe mends is σ and τ
        return []
    for lc in curves:
        survey = lc.origin.survey
        if not survey or settings.recipe or settings.nightly:
            continue
        if not is_from_space(lc).all():
            options = "--recipe survey"
        elif settings.jitter and settings.prior.name == "survey":
            continue
        else:
            options = "--prior survey --jitter"
        return [f"Note: fitted without {options}, which {survey} data usually need"]
    return []


def remarks_of(lc: LightCurve, row: Row) -> str:
    """Return what the row's message says before the reader's warnings, with which it ends."""
    return row["message"].removesuffix("; ".join(lc.origin.warnings)).rstrip("; ")


def dropped_rows(row: Row) -> list[str]:
    """Return a report's line on the rows that were dropped, if any were."""
    count = row["n_dropped"]
    if not count:
        return []
    noun = "row" if count == 1 else "rows"
    return [f"Dropped {count} {noun} ({row['dropped']})"]
