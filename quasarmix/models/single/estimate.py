"""From a light curve and options to the posterior's mode, without chains."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import outlier_mask
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Row
from quasarmix.inference import (
    DRWFit,
    OneCurve,
    finished,
    fit_corrected,
    fit_dataset,
    fitted_row,
    judged,
    passes_screen,
    weigh_one_curve,
    with_warning,
)
from quasarmix.lightcurve import LightCurve, label
from quasarmix.mixture import OutlierPrior
from quasarmix.processes import describe_epoch
from quasarmix.processes.drw import (
    DRWProblem,
    Prior,
    favoured_draws,
    first_inflation,
    prior_bulk,
    standardise,
)
from quasarmix.processes.drw.kernels import climb
from quasarmix.processes.drw.kernels.state import LN_SIGMA, LN_TAU, STEP_SIZES
from quasarmix.signals import Evidence, weigh_evidence
from .approximation import DRWEstimate, standard_normals
from .settings import DRWSettings

# Intervals are flagged if other modes have this much mass beside the highest one's, or if a tail
# falls less than this share as far as a normal's. Beyond these, most intervals end more than half
# a standard deviation from the chains'. The broad survey prior lets τ's tail run on for longer.
_MOST_RIVAL_MASS, _LEAST_FALL_OF_SIGMA = 0.1, 0.55
_LEAST_FALL_OF_TAU = {"tak2019": 0.6, "survey": 0.7}
_FLAGS_OF_TAU = ("not_variable", "tau_below_cadence", "tau_unconstrained")
_DRAWS_FOR_PRIOR_PULL = 16
_NO_EVIDENCE, _DECISIVE_EVIDENCE = 2.0, 25.0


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
    recipe, errors, prior, outlier_prior, jitter, nightly, latent_errors, min_epochs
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
        min_epochs=min_epochs,
        seed=seed,
    )
    return with_warning(estimate_curve(OneCurve.of([lc], settings), settings))


def estimate_curve(dataset: OneCurve, settings: DRWSettings) -> DRWEstimate:
    """Estimate with options that are already checked."""
    return finished(fit_corrected(dataset, settings, _estimated))


def screen_curve(dataset: OneCurve, settings: DRWSettings, rng: np.random.Generator) -> DRWFit:
    """Return the estimate or, where that finds correlated variability, the fit with chains."""
    estimate = fit_corrected(dataset, settings, _estimated)
    if passes_screen(estimate._summary):
        return fit_dataset(DRWFit, dataset, settings, rng)
    return finished(estimate)


def _estimated(dataset: OneCurve, settings: DRWSettings) -> DRWEstimate:
    lc = dataset.whole
    problem = standardise(lc, settings)
    evidence = weigh_evidence(problem.curve)
    starts = _starting_points(problem, evidence, lc.baseline), first_inflation(problem)
    modes, probabilities = climb.find_modes(problem.curve, problem.prior, problem.law, *starts)
    best = int(modes[:, climb.HEIGHT].argmax())
    mode, probability = modes[best].tolist(), probabilities[best].copy()
    if not math.isfinite(mode[climb.HEIGHT]):
        farthest = (problem.curve.value**2 / problem.curve.variance).argmax()
        raise QuasarmixError(
            f"{lc.origin.source or label(lc)}: the posterior has no mode that can be computed; "
            "check the prior, and the epoch that is the most errors from the median, which is "
            + describe_epoch(lc, int(farthest))
        )
    means = {"theta": mode[climb.THETA_MEAN], "nu": mode[climb.NU_MEAN]}
    # Rounded, since archives hold them as text.
    noise = {name: float(f"{x:.4g}") for name, x in means.items() if name in settings.parameters}
    outliers = outlier_mask({name: np.array([x]) for name, x in noise.items()}, probability)
    results = _intervals(problem, mode) | {"n_outliers": int(np.count_nonzero(outliers))}
    row = fitted_row(dataset, settings, results)
    weighing = weigh_one_curve(
        problem, evidence, row, lambda peak: favoured_draws(problem.prior, peak, _draws_about(mode))
    )
    row = judged(row, lc, weighing, converged=True)
    is_tau_doubted = any(flag in row["flags"] for flag in _FLAGS_OF_TAU)
    is_tau_skewed = mode[climb.FALL_OF_TAU] < _LEAST_FALL_OF_TAU[settings.prior.name]
    if (is_tau_skewed and not is_tau_doubted) or not _is_normal(modes, best):
        row["flags"] = ",".join(filter(None, [row["flags"], "intervals_unreliable"]))
    return DRWEstimate(dataset, settings, noise, probability, row)


def _intervals(problem: DRWProblem, mode: list[float]) -> Row:
    """Return the mode and one standard deviation to each side, in the data's units."""
    (ln_sigma, ln_tau, ln_jitter), unit = mode[:3], math.log(problem.scale)
    of_sigma, shared, _, _, of_tau, *_, of_jitter = mode[climb.COVARIANCE :]
    logarithms = {
        "sigma": (unit + ln_sigma, of_sigma),
        "tau": (ln_tau, of_tau),
        "sf_inf": (unit + ln_sigma + ln_tau / 2, of_sigma + shared + of_tau / 4),
    } | ({"jitter": (unit + ln_jitter, of_jitter)} if problem.prior.has_jitter else {})
    row, (lowest, highest) = {}, problem.prior.mu_bounds
    for suffix, side in (("", 0), ("_lo", -1), ("_hi", 1)):
        mu = min(max(mode[climb.MU_MEAN] + side * mode[climb.MU_SD], lowest), highest)
        row[f"mu{suffix}"] = problem.centre + problem.scale * mu
        for name, (centre, variance) in logarithms.items():
            row[name + suffix] = math.exp(centre + side * min(math.sqrt(variance), 30.0))
    return row


def _draws_about(mode: list[float]) -> Floats:
    """Return a short trace of ln σ and ln τ from the normal approximation."""
    of_sigma, shared, _, _, of_tau, *_ = mode[climb.COVARIANCE :]
    first, second = standard_normals((_DRAWS_FOR_PRIOR_PULL, WIDTH))[:2]
    trace, slope = np.zeros((len(first), STEP_SIZES, WIDTH)), shared / math.sqrt(of_sigma)
    trace[:, LN_SIGMA] = mode[0] + math.sqrt(of_sigma) * first
    trace[:, LN_TAU] = mode[1] + slope * first + math.sqrt(max(of_tau - slope**2, 0.0)) * second
    return trace


def _is_normal(modes: Floats, best: int) -> bool:
    """Whether the curvature at the best of the modes describes the whole posterior of σ."""
    rival_mass, (top, *others) = 0.0, modes[[best, *range(best), *range(best + 1, len(modes))]]
    for other in others:
        if (drop := other[climb.HEIGHT] - top[climb.HEIGHT]) > -20:
            volumes = [np.linalg.det(m[climb.COVARIANCE :].reshape(3, 3)) for m in (other, top)]
            rival_mass += math.exp(drop) * abs(volumes[0] / volumes[1]) ** 0.5
    is_peaked = top[climb.HAS_CONVERGED] and top[climb.FALL_OF_SIGMA] > _LEAST_FALL_OF_SIGMA
    return bool(is_peaked and rival_mass < _MOST_RIVAL_MASS)


def _starting_points(problem: DRWProblem, evidence: Evidence, baseline: float) -> Floats:
    """Return rows of ln σ, ln τ and ln jitter, from which every mode that matters is reached."""
    prior, white = problem.prior, evidence.peak.ln_white_rms
    ln_jitter = prior.ln_jitter[0] if prior.has_jitter else 0.0
    centre, ln_long = prior_bulk(prior)[0], math.log(baseline / 3)
    # Only under heavy tails does the evidence tell which places are far below the best.
    is_guide = problem.law.has_nu
    if is_guide and evidence.constant < _NO_EVIDENCE and not prior.is_lognormal:
        return np.array([(*centre, ln_jitter)])
    points = [(evidence.peak.ln_sigma, evidence.peak.ln_tau, ln_jitter)]
    if prior.has_jitter or evidence.peak.ln_tau < ln_long - 2:
        points.append((white - ln_long / 2, ln_long, (white - 0.5) * prior.has_jitter))
    if evidence.white < _DECISIVE_EVIDENCE or not is_guide:
        ln_short = math.log(0.1 * baseline / len(problem.curve.gap))
        points += [
            (*centre, ln_jitter),
            (white + (math.log(2) - ln_short) / 2, ln_short, ln_jitter),
        ]
        points += [(*centre, white)] * prior.has_jitter
    return np.array(points)
