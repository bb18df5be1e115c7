"""The prior of a second-order process."""

from dataclasses import asdict, dataclass
from typing import ClassVar

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.processes.drw import SurveyPrior, check_numbers

#: The width of μ's prior, in scatters of the curve.
MU_SD = 100.0
#: The prior ends at an rms of this many median errors. The filter's variances are good to 10⁻¹⁶ of
#: the process's, which up to here moves ln L by about 0.03 at most. Beyond, it makes false peaks.
LARGEST_RMS_IN_ERRORS = 3e5


@dataclass(frozen=True, kw_only=True)
class CARMAPrior:
    """The survey prior, with broad priors for what a second-order process adds to the walk.

    μ has a normal prior about the median value, a hundred times as wide as the curve's scatter.
    The rms is at most 300,000 median errors, and a period is at least two median gaps.

    Parameters
    ----------
    log10_rms_mean, log10_rms_sd, log10_tau_mean, log10_tau_sd, log10_jitter_mean, log10_jitter_sd
        As for `SurveyPrior`. The rms is that of the second-order process.
    log10_ratio_sd
        The width of the half-normal prior of log10(τ / ``tau_short``).
    log10_perturb_mean, log10_perturb_sd
        For order (2, 1), the normal prior of log10 r, where r is ``tau_perturb`` over the
        process's shortest timescale. r = 0 is order (2, 0), and r = 1 a damped random walk.
    log10_quality_sd
        For order (2, 1), the width of the half-normal prior of an oscillation's strength,
        arcosh(2Q)/ln 10, which is nearly log10 4Q. The prior odds that the process oscillates are
        this over `log10_ratio_sd`.

    Examples
    --------
    >>> CARMAPrior(log10_tau_sd=0.5).log10_ratio_sd
    1.5
    """

    name: ClassVar[str] = "survey"
    log10_rms_mean: float = SurveyPrior.log10_rms_mean
    log10_rms_sd: float = SurveyPrior.log10_rms_sd
    log10_tau_mean: float = SurveyPrior.log10_tau_mean
    log10_tau_sd: float = SurveyPrior.log10_tau_sd
    log10_jitter_mean: float = SurveyPrior.log10_jitter_mean
    log10_jitter_sd: float = SurveyPrior.log10_jitter_sd
    log10_ratio_sd: float = 1.5
    log10_perturb_mean: float = -1.0
    log10_perturb_sd: float = 1.0
    log10_quality_sd: float = 0.75

    def __post_init__(self) -> None:
        check_numbers(self)


def from_survey_prior(prior: SurveyPrior) -> CARMAPrior:
    """Return the prior that has the same numbers, and the defaults for the rest."""
    numbers = asdict(prior)
    if numbers.pop("mu_bounds") is not None:
        raise QuasarmixError("a second-order process has a normal prior of mu; leave out mu_bounds")
    return CARMAPrior(**numbers)
