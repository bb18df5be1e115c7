"""The warnings on a lag: their rules and their explanations."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.records import Row
from .modes import Mode, Seasons, modes_of
from .standard import Standard

AMBIGUOUS = "lag_ambiguous"
NO_ECHO = "no_echo"

#: ln of the Bayes factor that an echo needs. benchmarks/lag_accuracy.py calibrates these three.
EVIDENCE_OF_ECHO = 2.0
#: The probability that the best mode needs.
LEAST_MODE_PROBABILITY = 0.9
#: The overlap that it needs, as a share of the most that any lag has.
LEAST_OVERLAP = 0.1
# A mode is at the edge of the range if it is within this many of its errors.
_ERRORS_FROM_EDGE = 2.0
_TRIAL_OVERLAPS = 33
# A lag depends on the model if a drift would move it by more than this many combined errors.
_LARGEST_SHIFT = 3.0

#: The beginnings of the names of the columns behind ``lag_ambiguous``.
DOUBT_COLUMNS = ("mode_probability", "overlap", "shift_by_drift")


class EchoTest(NamedTuple):
    """What an echo shows against the reference alone."""

    #: ln of the Bayes factor against a curve that is unrelated to the reference.
    evidence: float
    #: Draws of the lag if the curve may drift, for a fit in which it may not.
    drifting_lags: Floats | None


def seasons_of_reference(standard: Standard) -> Seasons:
    return Seasons.of(standard.time[standard.curve == 0], standard.design.cadence)


def modes_of_echo(standard: Standard, echo: int, draws: Floats) -> list[Mode]:
    curves = standard.design.curves
    return modes_of(draws, min(curves[0].cadence, curves[echo].cadence))


def judged_echo(standard: Standard, echo: int, draws: Floats, test: EchoTest) -> Row:
    """Return an echo's flags, and the columns behind them, by the beginnings of their names."""
    best = modes_of_echo(standard, echo, draws)[0]
    lag_range = standard.design.lag_range
    seasons = seasons_of_reference(standard)
    time = standard.time[standard.curve == echo]
    trials = [best.lag, 0.0, *np.linspace(*lag_range, _TRIAL_OVERLAPS)]
    overlaps = [seasons.overlap(time, lag, lag) for lag in trials]

    columns = {
        "evidence_echo": test.evidence,
        "mode_probability": best.probability,
        "overlap": overlaps[0] / max(*overlaps, 1),
        "shift_by_drift": _shift(best, test.drifting_lags),
    }
    flags = []
    if doubts_of_lag(columns, best, lag_range):
        flags.append(AMBIGUOUS)
    if not test.evidence > EVIDENCE_OF_ECHO:
        flags.append(NO_ECHO)
    return columns | {"flags": ",".join(flags)}


def _shift(best: Mode, drifting_lags: Floats | None) -> float:
    """Return how far a drift moves the lag, in combined errors."""
    if drifting_lags is None:
        return 0.0
    lower, middle, upper = np.quantile(drifting_lags, [0.16, 0.5, 0.84])
    if middle > best.lag:
        error = math.hypot(middle - lower, best.lag_hi - best.lag)
    else:
        error = math.hypot(upper - middle, best.lag - best.lag_lo)
    return float((middle - best.lag) / max(error, 1e-9))


def doubts_of_lag(
    columns: Mapping[str, Any], best: Mode, lag_range: tuple[float, float]
) -> list[str]:
    """Return the reasons for ``lag_ambiguous``, each as the end of a sentence about the echo."""
    doubts = []
    if columns["mode_probability"] < LEAST_MODE_PROBABILITY:
        doubts.append(f"its best mode has a probability of only {columns['mode_probability']:.0%}")
    is_at_lower_end = best.lag - lag_range[0] < _ERRORS_FROM_EDGE * (best.lag - best.lag_lo)
    is_at_upper_end = lag_range[1] - best.lag < _ERRORS_FROM_EDGE * (best.lag_hi - best.lag)
    if is_at_lower_end or is_at_upper_end:
        doubts.append("its best lag is at the edge of the range, so try a wider --lag-range")
    if columns["overlap"] < LEAST_OVERLAP:
        doubts.append("at its best lag it barely overlaps the reference, where any lag fits")
    if abs(columns["shift_by_drift"]) > _LARGEST_SHIFT:
        doubts.append(
            f"it moves by {abs(columns['shift_by_drift']):.0f} errors if the curve may also vary "
            "slowly on its own, so compare with --drift yes"
        )
    return doubts
