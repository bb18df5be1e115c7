"""The summary row and the parameters of a fit of lags."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior, Run, posterior_interval
from quasarmix.core.fit import Parameter
from quasarmix.core.records import Row
from quasarmix.inference import outlier_share, rest_frame as rest_frame_of_source
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import ERROR_PARAMETERS
from quasarmix.models.joint import JointDataset, JointSettings
from .design import Design
from .flags import AMBIGUOUS, NO_ECHO, EchoTest, judged_echo
from .names import with_curve_names
from .power_law import PowerLaw, power_law
from .settings import SKEWED, SYMMETRIC, LagSettings
from .standard import Standard

#: How the names of those columns begin that belong to one curve or series.
OWN_PREFIXES = (
    "lag_",
    "width_",
    "amplitude_",
    "smoothed_share_",
    "rise_",
    "fall_",
    "drift_",
    "scale_",
    "jitter_",
    "evidence_echo_",
    "mode_probability_",
    "overlap_",
    "shift_by_drift_",
    "flags_",
    "power_law_",
)
_OF_A_JOINT_FIT = ("n_used", "n_dropped", "baseline", "unit", "n_outliers", "rhat", "ess")
_LAST_OF_A_JOINT_FIT = ("thin", "theta", "columns", "dropped")
_INTERVAL_SUFFIXES = ("", "_lo", "_hi")
# The name of an observed lag or width, or of an end of its interval.
_IN_DAYS = re.compile(r"(?P<name>(?:lag|width)_.+?)(?P<rest>_rest)?(?P<end>_lo|_hi)?")
_FEWEST_LAGS_OF_A_LAW = 2


def blank_row(settings: LagSettings, parts: Sequence[LightCurve]) -> Row:
    """Return the columns after `first_columns` that every object has, whatever its curves."""
    of_joint = JointDataset.blank_row(JointSettings(seed=0), parts)
    names = dict.fromkeys(lc.band for lc in with_curve_names(parts, settings.kind))
    row: Row = {"kind": settings.kind, "curves": ",".join(filter(None, names))}
    row |= {name: of_joint[name] for name in _OF_A_JOINT_FIT}
    row |= {"range_lo": math.nan, "range_hi": math.nan}
    for name in _of_source(settings):
        row |= {name + suffix: math.nan for suffix in _INTERVAL_SUFFIXES}
    row |= {name: of_joint[name] for name in _LAST_OF_A_JOINT_FIT}
    if "redshift" in of_joint:
        row |= rest_frame(row, of_joint["redshift"])
    return row


def blank_columns_of_echo(suffix: str) -> Row:
    """Return the main columns of one delayed curve."""
    row: Row = {f"lag_{suffix}{end}": math.nan for end in _INTERVAL_SUFFIXES}
    return row | {f"evidence_echo_{suffix}": math.nan, f"flags_{suffix}": ""}


def _of_source(settings: LagSettings) -> list[str]:
    return [name for name in settings.parameters if name not in ("theta", "nu")]


def rest_frame(row: Mapping[str, Any], redshift: Any) -> Row:
    """Return the source's rest-frame columns, and each lag and width over 1 + z."""
    columns = rest_frame_of_source(row, redshift)
    for column in row:
        match = _IN_DAYS.fullmatch(column)
        if match and not match["rest"]:
            columns[f"{match['name']}_rest{match['end'] or ''}"] = row[column] / (1 + redshift)
    return columns


def widths(design: Design, posterior: Posterior) -> Posterior:
    """Return draws of the standard deviation of each transfer function that has one."""
    draws = {}
    for number, curve in enumerate(design.curves):
        suffix = curve.suffix
        if design.settings.transfer == SYMMETRIC:
            share = posterior[f"smoothed_share_{suffix}"]
            draws[f"width_{suffix}"] = posterior["smoothing"] * np.sqrt(2 * share)
        elif design.settings.transfer == SKEWED and number:
            rise = posterior[f"rise_{suffix}"]
            draws[f"width_{suffix}"] = np.hypot(rise, posterior[f"fall_{suffix}"])
    return draws


def sampled_columns(design: Design, run: Run, outlier_probability: Floats) -> Row:
    """Return the intervals of the main parameters, and the medians of the rest."""
    row = run.columns(outlier_probability)
    row["range_lo"], row["range_hi"] = design.lag_range
    row["theta"] = outlier_share(design.settings, run.posterior)
    row["thin"] = run.thin
    draws = run.posterior | widths(design, run.posterior)
    for name, values in draws.items():
        if name in _of_source(design.settings) or name.startswith(("lag_", "width_", "amplitude_")):
            row |= posterior_interval(name, values)
        elif name.startswith(("drift_", "scale_", "jitter_")):
            row[name] = median(values.ravel())
    return row


def judged_row(
    standard: Standard,
    wavelengths: Sequence[float | None],
    run: Run,
    tests: Sequence[EchoTest],
    row: Row,
) -> Row:
    """Return `row` with each echo's flags and what lies behind them, and with any power law."""
    design = standard.design
    row = dict(row)
    raised = set() if run.converged else {"not_converged"}
    for echo, test in zip(design.echoes, tests, strict=True):
        suffix = design.curves[echo].suffix
        columns = judged_echo(standard, echo, run.posterior[f"lag_{suffix}"], test)
        row |= {f"{name}_{suffix}": value for name, value in columns.items()}
        raised.update(columns["flags"].split(","))
    row["flags"] = ",".join(
        flag for flag in ("not_converged", NO_ECHO, AMBIGUOUS) if flag in raised
    )

    law = law_of(design, wavelengths, run.posterior, row)
    if law:
        row |= posterior_interval("power_law_index", law.exponent)
        row |= posterior_interval("power_law_lag", law.lag)
        row["power_law_chi2"] = law.chi_square
    return row


def echoes_of_law(design: Design, wavelengths: Sequence[float | None], row: Row) -> list[int]:
    """Return the unflagged echoes of known wavelength, or none if they are too few for a law."""
    usable = []
    for echo in design.echoes:
        if wavelengths[echo] and not row[f"flags_{design.curves[echo].suffix}"]:
            usable.append(echo)
    distinct = {wavelengths[echo] for echo in usable} - {wavelengths[0]}
    return usable if wavelengths[0] and len(distinct) >= _FEWEST_LAGS_OF_A_LAW else []


def law_of(
    design: Design, wavelengths: Sequence[float | None], posterior: Posterior, row: Row
) -> PowerLaw | None:
    """Return the power law of lag against wavelength, if there is one."""
    echoes = echoes_of_law(design, wavelengths, row)
    if not echoes:
        return None
    ratios = np.array([wavelengths[echo] for echo in echoes]) / wavelengths[0]
    lags = np.array([posterior[f"lag_{design.curves[echo].suffix}"] for echo in echoes])
    return power_law(ratios, lags)


def parameters(design: Design) -> Iterator[Parameter]:
    """List a fit's parameters. Plots of the chains show all of them only for a pair of curves."""
    reference = design.curves[0]
    for number in range(len(design.curves)):
        yield from _parameters_of_curve(design, number)
    per_root_day = f"{reference.unit}/√day"
    yield Parameter("sigma", "σ", per_root_day, True, "short-term variability of the source")
    yield Parameter("tau", "τ", "days", True, "damping timescale of the source")
    yield Parameter("tau_short", "short τ", "days", True, "the source is smooth within this")
    yield Parameter("smoothing", "smoothing", "days", True, "time of the window", is_detail=True)
    yield from ERROR_PARAMETERS
    yield Parameter("power_law_index", "β", "index", False, "beta of the power law")
    yield Parameter("power_law_lag", "τ₀", "days", False, "tau_0 of the power law")
    for series in design.series:
        for quantity, unit in (("jitter", series.unit), ("scale", "ratio")):
            name = f"{quantity}_{series.suffix}"
            symbol = f"{quantity} {series.suffix}"
            yield Parameter(name, symbol, unit, True, symbol, is_noise=True, is_detail=True)


def _parameters_of_curve(design: Design, number: int) -> Iterator[Parameter]:
    curve = design.curves[number]
    reference = design.curves[0].name
    is_many = len(design.curves) > 2

    def parameter(pattern: str, unit: str, meaning: str, *, is_detail: bool) -> Parameter:
        symbol = pattern.replace("_", " ").format(curve.name)
        is_log = not pattern.startswith(("lag", "smoothed"))
        name = pattern.format(curve.suffix)
        return Parameter(name, symbol, unit, is_log, meaning, is_detail=is_detail)

    lag = "centroid" if design.settings.transfer == SKEWED else "delay"
    yield parameter("lag_{}", "days", f"{lag} of {curve.name} after {reference}", is_detail=False)
    yield parameter("lag_{}_rest", "days", "the same in the rest frame", is_detail=True)
    yield parameter("width_{}", "days", "sd of its transfer function", is_detail=True)
    yield parameter("width_{}_rest", "days", "the same in the rest frame", is_detail=True)
    yield parameter("amplitude_{}", "ratio", f"its variation over {reference}'s", is_detail=is_many)
    yield parameter("rise_{}", "days", "time in which its response rises", is_detail=is_many)
    yield parameter("fall_{}", "days", "time in which its response falls", is_detail=is_many)
    yield parameter("smoothed_share_{}", "share", "the part that is smoothed", is_detail=True)
    yield parameter("drift_{}", f"{curve.unit}/√day", "its own slow variation", is_detail=True)
