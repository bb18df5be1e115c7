"""From a light curve and options to the posterior's mode, without chains."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import outlier_mask
from quasarmix.core.compiled.ahead import compiling_for
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Row
from quasarmix.inference import (
    DRWFit,
    OneCurve,
    Prepared,
    finished,
    fitted_row,
    judged,
    outlier_share,
    passes_screen,
    prepare,
    sampled,
    weigh_one_curve,
    with_warning,
)
from quasarmix.lightcurve import LightCurve, label
from quasarmix.mixture import OutlierPrior
from quasarmix.processes import FavouredDraws, Peak, describe_epoch
from quasarmix.processes.drw import DRWProblem, Mode, Prior, favoured_draws, find_modes, prior_bulk
from quasarmix.processes.drw.kernels.state import LN_JITTER, LN_SIGMA, LN_TAU, STEP_SIZES
from quasarmix.signals import Evidence
from .approximation import DRWEstimate, standard_normals
from .settings import DRWSettings

# Intervals are flagged as unreliable beyond the next three limits, where most of them end more than
# half a standard deviation from the chains'. This one is the other modes' mass over the highest's.
_MOST_RIVAL_MASS = 0.1
# These are limits on `Mode.sigma_tail_drop` and `Mode.tau_tail_drop`. The second depends on the
# prior, since the broad survey prior lets τ's tail run on for longer.
_LEAST_SIGMA_TAIL_DROP = 0.55
_LEAST_TAU_TAIL_DROP = {"tak2019": 0.6, "survey": 0.7}
# These flags already say that τ's interval is not to be trusted.
_FLAGS_OF_TAU = ("not_variable", "tau_below_cadence", "tau_unconstrained")
# A mode that is this far below the highest, in ln density, has no mass to speak of.
_NEGLIGIBLE_DEPTH = 20
# Keeps the ends of an interval finite where the posterior is flat.
_LARGEST_LN_SD = 30.0
# For each lane, the draws by which the flag ``prior_dominated`` is judged.
_DRAWS_FOR_PRIOR_PULL = 16

# Below this evidence against a constant source, one climb from the prior's centre is enough.
_NO_EVIDENCE = 2.0
# Above this evidence against white noise, no climb need start from white noise or from the prior.
_DECISIVE_EVIDENCE = 25.0


def estimate_drw(
    lc: LightCurve,
    *,
    recipe: str | None = None,
    errors: str = "mixture",
    prior: str | Prior | None = None,
    outlier_prior: OutlierPrior | None = None,
    jitter: bool | None = None,
    nightly: bool | None = None,
    latent_errors: bool | None = None,
    period_range: Any = None,
    min_epochs: int = 10,
    seed: int | None = None,
) -> DRWEstimate:
    """Find the highest mode of `fit_drw`'s posterior, many times faster than chains would.

    The mode is that of ln σ, ln τ and any ln jitter, with everything else integrated out. The
    intervals come from the curvature there; the flag ``intervals_unreliable`` says where they fail.

    Parameters
    ----------
    lc
        The light curve, from `read_light_curve` or `LightCurve`.
    recipe, errors, prior, outlier_prior, jitter, nightly, latent_errors, period_range, min_epochs
        As for `fit_drw`.
    seed
        The estimate needs no random numbers. This seeds only chains that are later run from it,
        as by `prior_sensitivity`.

    Raises
    ------
    QuasarmixError
        If an option is invalid, there are too few epochs, or they are all at one time.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(np.arange(0, 4000, 8), sigma=0.02, tau=100, outliers=[50], seed=1)
    >>> best = qm.estimate_drw(lc)
    >>> round(best.summary()["sigma"], 2), best.outliers.tolist(), best.flags
    (0.02, [50], ())
    """
    settings = DRWSettings.of(
        method="map",
        recipe=recipe,
        errors=errors,
        prior=prior,
        outlier_prior=outlier_prior,
        jitter=jitter,
        nightly=nightly,
        latent_errors=latent_errors,
        period_range=period_range,
        min_epochs=min_epochs,
        seed=seed,
    )
    with compiling_for(settings):
        return with_warning(estimate_curve(OneCurve.of([lc], settings), settings))


def estimate_curve(dataset: OneCurve, settings: DRWSettings) -> DRWEstimate:
    """Estimate with options that are already checked."""
    prepared = prepare(dataset, settings)
    return finished(_estimated(prepared), prepared)


def screen_curve(dataset: OneCurve, settings: DRWSettings, rng: np.random.Generator) -> DRWFit:
    """Return the estimate or, where that finds correlated variability, the fit with chains."""
    prepared = prepare(dataset, settings)
    # Without a jitter the first look is the estimate's evidence, and no mode is needed to judge it.
    if settings.jitter or not passes_screen(prepared.first_look.columns()):
        estimate = _estimated(prepared)
        if not passes_screen(estimate._summary):
            return finished(estimate, prepared)
    return finished(sampled(DRWFit, prepared, rng), prepared)


def _estimated(prepared: Prepared) -> DRWEstimate:
    """Find the highest mode, and summarise and judge the normal approximation there."""
    dataset = prepared.dataset
    settings = prepared.settings
    problem = prepared.problem
    evidence = prepared.first_look
    lc = dataset.whole
    modes = find_modes(problem, _starting_points(problem, evidence, lc.baseline))
    best = max(modes, key=lambda mode: mode.height)
    if not math.isfinite(best.height):
        raise _no_mode_error(lc, problem)

    # A copy, so that the result does not keep the other modes' arrays alive.
    probability = best.outlier_probability.copy()
    noise = _noise_means(best, settings)
    noise_draws = {name: np.array([mean]) for name, mean in noise.items()}
    results = _intervals(problem, best)
    results["n_outliers"] = int(np.count_nonzero(outlier_mask(noise_draws, probability)))
    results["theta"] = outlier_share(settings, noise_draws)
    row = fitted_row(dataset, settings, results)

    def favoured(peak: Peak) -> FavouredDraws:
        return favoured_draws(problem.prior, peak, _draws_about(best))

    row = judged(row, lc, weigh_one_curve(problem, evidence, row, favoured), converged=True)
    if not _are_intervals_reliable(best, modes, settings.prior, row["flags"]):
        separator = "," if row["flags"] else ""
        row["flags"] += f"{separator}intervals_unreliable"
    return DRWEstimate(dataset, settings, noise, probability, row)


def _no_mode_error(lc: LightCurve, problem: DRWProblem) -> QuasarmixError:
    farthest = (problem.curve.value**2 / problem.curve.variance).argmax()
    return QuasarmixError(
        f"{lc.origin.source or label(lc)}: the posterior has no mode that can be computed; "
        "check the prior, and the epoch that is the most errors from the median, which is "
        + describe_epoch(lc, int(farthest))
    )


def _noise_means(mode: Mode, settings: DRWSettings) -> dict[str, float]:
    """Return the means of θ and ν, where the model has them."""
    means = {"theta": mode.theta_mean, "nu": mode.nu_mean}
    # Rounded, since archives hold them as text.
    return {name: float(f"{means[name]:.4g}") for name in means if name in settings.parameters}


def _intervals(problem: DRWProblem, mode: Mode) -> Row:
    """Return the mode and one standard deviation to each side, in the data's units."""
    covariance = mode.covariance.tolist()
    sigma_variance = covariance[LN_SIGMA][LN_SIGMA]
    tau_variance = covariance[LN_TAU][LN_TAU]
    # ln SF∞ = ln σ + (ln τ)/2.
    sf_inf_variance = sigma_variance + covariance[LN_SIGMA][LN_TAU] + tau_variance / 4

    # The mean and the variance of each parameter's logarithm.
    ln_scale = math.log(problem.scale)
    lognormals = {
        "sigma": (ln_scale + mode.ln_sigma, sigma_variance),
        "tau": (mode.ln_tau, tau_variance),
        "sf_inf": (ln_scale + mode.ln_sigma + mode.ln_tau / 2, sf_inf_variance),
    }
    if problem.prior.has_jitter:
        lognormals["jitter"] = (ln_scale + mode.ln_jitter, covariance[LN_JITTER][LN_JITTER])

    lowest_mu, highest_mu = problem.prior.mu_bounds
    row: Row = {}
    for suffix, side in (("", 0), ("_lo", -1), ("_hi", 1)):
        mu = min(max(mode.mu_mean + side * mode.mu_sd, lowest_mu), highest_mu)
        row[f"mu{suffix}"] = problem.centre + problem.scale * mu
        for name, (mean, variance) in lognormals.items():
            sd = min(math.sqrt(variance), _LARGEST_LN_SD)
            row[name + suffix] = math.exp(mean + side * sd)
    return row


def _draws_about(mode: Mode) -> Floats:
    """Return a short trace of ln σ and ln τ from the normal approximation."""
    # The Cholesky factor of their covariance.
    covariance = mode.covariance.tolist()
    sigma_sd = math.sqrt(covariance[LN_SIGMA][LN_SIGMA])
    tau_slope = covariance[LN_SIGMA][LN_TAU] / sigma_sd
    tau_sd_given_sigma = math.sqrt(max(covariance[LN_TAU][LN_TAU] - tau_slope**2, 0.0))

    normals = standard_normals((_DRAWS_FOR_PRIOR_PULL, WIDTH))
    trace = np.zeros((_DRAWS_FOR_PRIOR_PULL, STEP_SIZES, WIDTH))
    trace[:, LN_SIGMA] = mode.ln_sigma + sigma_sd * normals.sigma
    trace[:, LN_TAU] = mode.ln_tau + tau_slope * normals.sigma + tau_sd_given_sigma * normals.tau
    return trace


def _are_intervals_reliable(best: Mode, modes: Sequence[Mode], prior: Prior, flags: str) -> bool:
    """Whether the curvature at the `best` of the modes describes the whole posterior."""
    is_tau_flagged = any(flag in flags for flag in _FLAGS_OF_TAU)
    if best.tau_tail_drop < _LEAST_TAU_TAIL_DROP[prior.name] and not is_tau_flagged:
        return False
    is_peaked = best.has_converged and best.sigma_tail_drop > _LEAST_SIGMA_TAIL_DROP
    return is_peaked and _rival_mass(best, modes) < _MOST_RIVAL_MASS


def _rival_mass(best: Mode, modes: Sequence[Mode]) -> float:
    """Return the mass of the other modes over that of the `best`, by Laplace's approximation."""
    total = 0.0
    for mode in modes:
        depth = best.height - mode.height
        if mode is not best and depth < _NEGLIGIBLE_DEPTH:
            determinant_ratio = np.linalg.det(mode.covariance) / np.linalg.det(best.covariance)
            total += math.exp(-depth) * abs(determinant_ratio) ** 0.5
    return float(total)


def _starting_points(problem: DRWProblem, evidence: Evidence, baseline: float) -> Floats:
    """Return rows of ln σ, ln τ and ln jitter, from which every mode that matters is reached."""
    prior = problem.prior
    peak = evidence.peak
    ln_jitter = prior.ln_jitter[0] if prior.has_jitter else 0.0
    bulk = prior_bulk(prior)
    at_prior = (bulk.ln_sigma, bulk.ln_tau, ln_jitter)

    # Only under heavy tails does the evidence tell which places are far below the best.
    trusts_evidence = problem.law.has_nu
    if trusts_evidence and evidence.constant < _NO_EVIDENCE and not prior.is_lognormal:
        return np.array([at_prior])

    points = [(peak.ln_sigma, peak.ln_tau, ln_jitter)]

    # A slow walk, which leaves the fast scatter to the jitter or to outliers.
    ln_long_tau = math.log(baseline / 3)
    if prior.has_jitter or peak.ln_tau < ln_long_tau - 2:
        ln_large_jitter = peak.ln_white_rms - 0.5 if prior.has_jitter else 0.0
        points.append((peak.ln_white_rms - ln_long_tau / 2, ln_long_tau, ln_large_jitter))

    if evidence.white < _DECISIVE_EVIDENCE or not trusts_evidence:
        points.append(at_prior)
        # White noise, as a walk whose τ is a tenth of the mean gap.
        ln_short_tau = math.log(0.1 * baseline / len(problem.curve.gap))
        ln_sigma = peak.ln_white_rms + (math.log(2) - ln_short_tau) / 2
        points.append((ln_sigma, ln_short_tau, ln_jitter))
        # White noise as jitter, which leaves the walk to its prior.
        if prior.has_jitter:
            points.append((bulk.ln_sigma, bulk.ln_tau, peak.ln_white_rms))
    return np.array(points)
