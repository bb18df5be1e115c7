"""The warnings on a fit: their rules and their explanations."""

from collections.abc import Mapping
from typing import Any

from quasarmix.core.chains import LARGEST_RHAT, SMALLEST_ESS, Run
from quasarmix.lightcurve import LightCurve
from ._priors import median

EXPLANATIONS = {
    "not_converged": (
        f"R-hat is above {LARGEST_RHAT} or ESS below {SMALLEST_ESS:.0f}, so the numbers may "
        "change with the seed. Allow more draws or sweeps (--draws, --max-sweeps)."
    ),
    "not_variable": (
        "the data do not establish variability beyond the errors and any jitter, so sigma and "
        "tau reflect the prior or bad epochs. Do not use them as measurements."
    ),
    "prior_dominated": (
        "the source varies, but the prior holds sigma and tau away from what the data prefer. "
        "Refit with --prior survey, or with a prior that suits the source (--set-prior)."
    ),
    "tau_below_cadence": (
        "the variations are not told apart from white noise, so tau is at most an upper limit. "
        "Suspect a periodic star or understated errors; try --jitter."
    ),
    "tau_unconstrained": (
        "the baseline is too short to bound tau from above. Treat tau and sf_inf as lower "
        "limits; sigma is still good."
    ),
}

# Gains in ln likelihood below which a simpler model stands. benchmarks/flags.py calibrates them.
EVIDENCE_AGAINST_CONSTANT = 5.0
EVIDENCE_AGAINST_WHITE = 3.0
EVIDENCE_AGAINST_UNDAMPED = 1.5
LARGEST_PRIOR_PULL = 3.5
# Errors that are shared over a few nights, from weather or the Moon, mimic a τ of a few gaps.
EVIDENCE_AGAINST_WHITE_NEAR_CADENCE = 30.0
GAPS_NEAR_CADENCE = 3.0
LONGEST_NIGHT = 0.5


def flags_of(lc: LightCurve, run: Run, row: Mapping[str, Any], prior_pull: float) -> list[str]:
    """Return the flags that apply, from the summary row with its evidence."""
    flags = [] if run.converged else ["not_converged"]
    # A constant with jitter is white noise, and is held to that threshold.
    needed = EVIDENCE_AGAINST_WHITE if "jitter" in row else EVIDENCE_AGAINST_CONSTANT
    if row["evidence_constant"] < needed:
        return [*flags, "not_variable"]
    if prior_pull > LARGEST_PRIOR_PULL:
        flags.append("prior_dominated")
    gap = cadence(lc)
    near_cadence = row["tau_lo"] < GAPS_NEAR_CADENCE * gap
    needed = EVIDENCE_AGAINST_WHITE_NEAR_CADENCE if near_cadence else EVIDENCE_AGAINST_WHITE
    if row["evidence_white"] < needed or row["tau"] < gap:
        flags.append("tau_below_cadence")
    if row["evidence_undamped"] < EVIDENCE_AGAINST_UNDAMPED or row["tau"] > lc.baseline:
        flags.append("tau_unconstrained")
    return flags


def cadence(lc: LightCurve) -> float:
    """The median gap; between nights only, for a curve that is observed in short visits."""
    gaps = lc.time[1:] - lc.time[:-1]
    between_nights = gaps[gaps > LONGEST_NIGHT]
    in_visits = len(between_nights) >= 10 and between_nights.sum() > 0.9 * lc.baseline
    return median(between_nights if in_visits else gaps[gaps > 0])
