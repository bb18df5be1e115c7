"""Simulation-based calibration of `fit_carma`, as benchmarks/calibration.py does it for `fit_drw`.

python -m benchmarks.carma_calibration [--replicates 400] [--seed 1]
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import click
import numpy as np

import quasarmix as qm
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.crosscheck.carma import CARMATarget
from quasarmix.mixture import ERROR_MODELS
from .calibration import (
    Calibration,
    Design,
    Replicate,
    draw_inflation,
    draw_truth,
    rank_first,
    report,
    tally,
    truth_and_draws,
)

EPOCHS = 50
ORDERS = ((2, 0), (2, 1))
# μ's prior is far wider than its posterior, so one true value serves for all.
_MU = 19.0
DESIGNS = (
    # The defaults: curves from constant to wild, with few outliers.
    Design(qm.CARMAPrior(), qm.OutlierPrior(k=EPOCHS, m=0.01, alpha=100)),
    # Curves on which both timescales and any oscillation show, with many outliers.
    Design(
        qm.CARMAPrior(
            log10_rms_mean=-0.7,
            log10_rms_sd=0.2,
            log10_tau_mean=2.0,
            log10_tau_sd=0.3,
            log10_ratio_sd=0.6,
            log10_perturb_sd=0.7,
            log10_jitter_sd=0.5,
        ),
        qm.OutlierPrior(k=10, m=0.15, nu_bounds=(1, 8), alpha=100),
    ),
)


def correlation(rates: tuple[complex, complex], tau_perturb: float, lag: Floats) -> Floats:
    """Return the correlation as a sum over the two rates (Brockwell 2001), which must differ."""
    terms = [
        (1 - (tau_perturb * own) ** 2) / (own * (other**2 - own**2)) * np.exp(-own * np.abs(lag))
        for own, other in (rates, rates[::-1])
    ]
    covariance = np.real(terms[0] + terms[1])
    return covariance / covariance.flat[0]


def draw_process(
    rng: np.random.Generator, prior: qm.CARMAPrior, order: tuple[int, int], tau: float
) -> tuple[dict[str, float], tuple[complex, complex]]:
    """Draw what a second-order process adds to a walk. Return it, and the two rates of decay."""
    odds = prior.log10_quality_sd / prior.log10_ratio_sd if order[1] else 0.0
    if rng.random() < odds / (1 + odds):
        quality = math.cosh(math.log(10) * rng.normal(0, prior.log10_quality_sd)) / 2
        rate = complex(1, math.sqrt(4 * quality**2 - 1)) / tau
        tau_short = tau
        rates = (rate, rate.conjugate())
    else:
        tau_short = tau / 10 ** abs(rng.normal(0, prior.log10_ratio_sd))
        quality = math.sqrt(tau * tau_short) / (tau + tau_short)
        rates = (1 / tau, 1 / tau_short)
    truth = {"tau_short": tau_short}
    if order[1]:
        ratio = 10 ** rng.normal(prior.log10_perturb_mean, prior.log10_perturb_sd)
        truth |= {"quality": quality, "tau_perturb": ratio / abs(rates[1])}
    return truth, rates


def draw_replicate(
    rng: np.random.Generator, design: Design, errors: str, order: tuple[int, int]
) -> tuple[dict[str, float], qm.LightCurve, Any]:
    """Return the truth, a curve of five seasons made from the dense covariance, and its z."""
    shared = {
        name: value for name, value in vars(design.prior).items() if name in vars(qm.SurveyPrior())
    }
    of_walk = design._replace(prior=qm.SurveyPrior(mu_bounds=(-30, 30), **shared))
    while True:
        time = np.sort(365.0 * rng.integers(5, size=EPOCHS) + rng.uniform(0, 150, EPOCHS))
        error = rng.uniform(0.01, 0.04, EPOCHS)
        truth = draw_truth(rng, of_walk, errors, float(np.median(error))) | {"mu": _MU}
        rms = truth["sigma"] * math.sqrt(truth["tau"] / 2)
        added, rates = draw_process(rng, design.prior, order, truth["tau"])
        tau_perturb = added.get("tau_perturb", 0.0)
        # The variance is b₀²(1 + a₂τₚ²)/(2a₁a₂), with b₀ = σ τ a₂.
        a1 = (rates[0] + rates[1]).real
        a2 = (rates[0] * rates[1]).real
        sigma = rms * math.sqrt(2 * a1 / (a2 * (1 + a2 * tau_perturb**2))) / truth["tau"]
        truth |= added | {"sigma": sigma}

        is_outlier, inflation = draw_inflation(rng, design, errors, truth, EPOCHS)
        noise = np.diag(inflation * (error**2 + truth["jitter"] ** 2))
        covariance = rms**2 * correlation(rates, tau_perturb, time[:, None] - time) + noise
        value = rng.multivariate_normal(np.full(EPOCHS, _MU), covariance, check_valid="ignore")
        # The prior has no period under two gaps, and larger magnitudes would be dropped.
        is_resolved = abs(rates[0].imag) < math.pi / np.median(np.diff(time))
        if is_resolved and np.abs(value).max() < 30:
            return truth, qm.LightCurve(time, value, error), is_outlier


def rank_truth(
    rng: np.random.Generator, truth: dict[str, float], fit: qm.CARMAFit
) -> dict[str, float]:
    """Rank the true parameters and their likelihood among well-separated draws."""
    values = truth_and_draws(truth, fit)
    target = CARMATarget(fit.light_curve, fit.settings)
    values["likelihood"] = target.log_likelihood(target.coordinates(values), 0.7)
    return rank_first(rng, values)


def calibrate(
    errors: str,
    order: tuple[int, int],
    *,
    replicates: int,
    seed: int,
    fitter: Callable[..., qm.CARMAFit] = qm.fit_carma,
) -> Calibration:
    """Simulate and fit curves, taking the designs in turn."""
    rng = random_stream(seed, errors, str(order))

    def replicate(design: Design) -> Replicate:
        truth, lc, is_outlier = draw_replicate(rng, design, errors, order)
        options = {"order": order, "errors": errors, "draws": 250, **design._asdict()}
        fit = fitter(lc, seed=int(rng.integers(2**62)), **options)
        return rank_truth(rng, truth, fit), is_outlier, fit

    return tally(replicate, DESIGNS, replicates)


@click.command(help=__doc__)
@click.option("--replicates", default=400, type=click.IntRange(min=50), show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(replicates: int, seed: int) -> None:
    results = {}
    for model in itertools.product(ERROR_MODELS, ORDERS):
        click.echo(f"fitting {model}", err=True)
        results[model] = calibrate(*model, replicates=replicates, seed=seed)
    raise SystemExit(not report(results, variant="order"))


if __name__ == "__main__":
    main()
