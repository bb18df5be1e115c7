"""The warnings on a fit: their rules and their explanations."""

from collections.abc import Collection, Mapping
from typing import Any

from quasarmix.core.chains import LARGEST_RHAT, SMALLEST_ESS
from quasarmix.lightcurve import LightCurve
from quasarmix.signals import EVIDENCE_OF_SMOOTHNESS, PeriodRange, cadence
from .periodicity import is_significant, why_period_is_harmless

EXPLANATIONS = {
    "not_converged": (
        f"R-hat is above {LARGEST_RHAT} or ESS below {SMALLEST_ESS:.0f}, so the numbers may "
        "change with the seed. Allow more draws or sweeps (--draws, --max-sweeps)."
    ),
    "not_variable": (
        "the data do not establish variability beyond the errors and any jitter, so sigma and "
        "tau reflect the prior or bad epochs."
    ),
    "prior_dominated": (
        "the source varies, but the prior holds sigma and tau away from what the data prefer. "
        "Refit with --prior survey, or with a prior that suits the source (--set-prior)."
    ),
    "tau_below_cadence": (
        "the variations are not told apart from white noise. Suspect a periodic star or "
        "understated errors; try --jitter."
    ),
    "tau_unconstrained": "the baseline is too short to bound tau and sf_inf from above.",
    "periodic": (
        "a period of {best_period:.4g} days beats random variability alone, so sigma and tau do "
        "not describe this source. Look at the folded curve (--plot-kind folded). It may be an "
        "alias of a period under 3 days (--period-range), and --model carma21 fits an oscillation."
    ),
    "flare": (
        "an excursion of {flare_size:+.2g} {unit} at t = {flare_time:.1f}, about "
        "{flare_length:.0f} days long, is more than the random variability can make. Look at the "
        "plot; to measure sigma and tau, remove those epochs and refit."
    ),
    "errors_misstated": (
        "the true errors are about {error_factor:.2g} times the stated ones. Multiply them by "
        "that and refit; for errors that are too small, --jitter or --recipe survey allows for it."
    ),
    "intervals_unreliable": (
        "the posterior has a second mode or is far from normal, so its curvature misstates the "
        "intervals and the mode may be far from the median. Run chains (fit_drw, --method gibbs)."
    ),
    "smooth": (
        "the curve is smoother than a damped random walk: a second-order process gains "
        "{evidence_smooth:.1f} in ln L. The walk's tau is then several times too long, and its "
        "sigma depends on the cadence. Fit one band with --model carma20 (fit_carma)."
    ),
    "poor_fit": (
        "the residuals are correlated (p = {residual_p:.1g}), so the curve has structure that the "
        "model lacks. Look at the plots of the residuals and the structure function for a step, "
        "errors that nights share, rounded times, or a second timescale (--model carma21)."
    ),
}

#: The flags that `departure_flags` decides.
DEPARTURE_FLAGS = ("periodic", "flare", "smooth", "errors_misstated", "poor_fit")

# Gains in ln likelihood below which a simpler model stands. benchmarks/flags.py calibrates them.
EVIDENCE_AGAINST_CONSTANT = 5.0
EVIDENCE_AGAINST_WHITE = 3.0
EVIDENCE_AGAINST_UNDAMPED = 1.5
LARGEST_PRIOR_PULL = 3.5
# Errors that are shared over a few nights, from weather or the Moon, mimic a τ of a few gaps.
EVIDENCE_AGAINST_WHITE_NEAR_CADENCE = 30.0
GAPS_NEAR_CADENCE = 3.0
# Gains beyond which the DRW falls. benchmarks/survey.py calibrates them.
EVIDENCE_OF_FLARE = 14.0
EVIDENCE_OF_ERRORS = 6.0
# A report mentions a change with more than this gain. benchmarks/candidates.py calibrates it.
EVIDENCE_OF_CHANGE = 13.0
# A p-value of the residuals below which the model falls. benchmarks/smooth.py calibrates it.
LEAST_RESIDUAL_P = 1e-4
# A gain over white noise. benchmarks/estimate.py measures what it lets through and what it loses.
EVIDENCE_TO_PASS_SCREEN = 1.5
# Errors within these factors of the truth are left alone. A jitter takes up more.
ERROR_FACTORS = (2 / 3, 1.5)
LARGEST_FACTOR_WITH_JITTER = 2.5


def flags_of(
    lc: LightCurve, converged: bool, row: Mapping[str, Any], prior_pull: float
) -> list[str]:
    """Return the flags that apply, from the summary row with its evidence."""
    flags = [] if converged else ["not_converged"]
    if not is_variable(row):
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


def is_variable(row: Mapping[str, Any]) -> bool:
    """Whether the evidence rules out a constant source."""
    # A constant with jitter is white noise, and is held to that threshold.
    needed = EVIDENCE_AGAINST_WHITE if "jitter" in row else EVIDENCE_AGAINST_CONSTANT
    return not row["evidence_constant"] < needed


def passes_screen(row: Mapping[str, Any]) -> bool:
    """Whether an estimate shows enough correlated variability to be worth chains."""
    return row["evidence_white"] > EVIDENCE_TO_PASS_SCREEN


def departure_flags(
    row: Mapping[str, Any],
    has_jitter: bool,
    explained: Collection[str] = (),
    period_range: PeriodRange | None = None,
) -> list[str]:
    """Return the flags of a row's departures. They mimic each other, and the likeliest wins.

    Those that the fitted process has `explained` are left out.
    """
    cause = _signal_in(row, period_range)
    if not cause or cause in explained:
        cause = "smooth" if row["evidence_smooth"] > EVIDENCE_OF_SMOOTHNESS else ""

    flags = [cause] if cause and cause not in explained else []
    # The better model comes first, and its own fit then says whether the errors are misstated.
    is_about_errors = "smooth" not in flags and "errors_misstated" not in explained
    if is_about_errors and _are_errors_misstated(row, has_jitter):
        flags.append("errors_misstated")
    if row["residual_p"] < LEAST_RESIDUAL_P and not flags and "poor_fit" not in explained:
        flags.append("poor_fit")
    return flags


def _signal_in(row: Mapping[str, Any], period_range: PeriodRange | None) -> str:
    """Return "periodic" or "flare", whichever the evidence shows more clearly, or else ""."""
    is_periodic = is_significant(row, period_range) and not why_period_is_harmless(row)
    is_flare = row["evidence_flare"] > EVIDENCE_OF_FLARE
    if is_periodic and not (is_flare and row["evidence_flare"] > row["evidence_periodic"]):
        return "periodic"
    return "flare" if is_flare else ""


def _are_errors_misstated(row: Mapping[str, Any], has_jitter: bool) -> bool:
    smallest, largest = ERROR_FACTORS
    if has_jitter:
        largest = LARGEST_FACTOR_WITH_JITTER
    is_plausible = smallest <= row["error_factor"] <= largest
    return row["evidence_errors"] > EVIDENCE_OF_ERRORS and not is_plausible
