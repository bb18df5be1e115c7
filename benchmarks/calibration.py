"""Simulation-based calibration of `fit_drw` (Talts et al. 2018, arXiv:1804.06788).

Each replicate draws parameters from the prior and a light curve from them, and fits it. If the
sampler has the right posterior, the truth's rank among the draws is uniform. The exit status is 1
if some histogram of ranks is not.

    python -m benchmarks.calibration [--replicates 1000] [--seed 1]
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import click
import numpy as np
from scipy import stats
from scipy.special import eval_sh_legendre

import quasarmix as qm
from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.chains import random_stream
from quasarmix.core.display import text_table
from quasarmix.crosscheck.drw import DRWTarget
from quasarmix.mixture import ERROR_MODELS

EPOCHS = 40
RANKED_DRAWS = 50
#: The chance that a correct sampler fails a whole run.
FALSE_ALARM_RATE = 1e-3
#: The truth's ranks, the true z, and the fit.
Replicate = tuple[dict[str, float], Bools, qm.DRWFit]


class Design(NamedTuple):
    """Proper priors with every number stated, so that they can be drawn from."""

    prior: qm.Tak2019Prior | qm.SurveyPrior
    outlier_prior: qm.OutlierPrior


DESIGNS = {
    # The defaults: curves from constant to wild, with few outliers.
    "survey": Design(
        qm.SurveyPrior(mu_bounds=(-30, 30)), qm.OutlierPrior(k=EPOCHS, m=0.01, alpha=100)
    ),
    # The paper's form moved to where quasars are, with many outliers and bounds on μ that bite.
    "tak2019": Design(
        qm.Tak2019Prior(
            sigma2_scale=1e-4, tau_scale=50, mu_bounds=(18.8, 19.2), log10_jitter_sd=0.5
        ),
        qm.OutlierPrior(k=10, m=0.15, nu_bounds=(1, 8), alpha=100),
    ),
}


class Calibration(NamedTuple):
    """The replicates of one model."""

    #: For each quantity, the truth's rank among the draws, spread evenly over (0, 1).
    ranks: dict[str, Floats]
    #: Both of shape (replicate, epoch).
    is_outlier: Bools
    outlier_probability: Floats
    not_converged: int


def draw_truth(
    rng: np.random.Generator, design: Design, errors: str, median_error: float | None
) -> dict[str, float]:
    """Draw from the priors, with a jitter if `median_error` is given."""
    prior, (k, m) = design.prior, (design.outlier_prior.k, design.outlier_prior.m)
    if isinstance(prior, qm.Tak2019Prior):
        tau = prior.tau_scale / rng.gamma(prior.tau_shape)
        sigma = math.sqrt(prior.sigma2_scale / rng.gamma(prior.sigma2_shape))
    else:
        tau = 10 ** rng.normal(prior.log10_tau_mean, prior.log10_tau_sd)
        sigma = 10 ** rng.normal(prior.log10_rms_mean, prior.log10_rms_sd) * math.sqrt(2 / tau)
    truth = {"mu": rng.uniform(*prior.mu_bounds), "sigma": sigma, "tau": tau}
    if errors.endswith("mixture"):
        truth["theta"] = rng.beta(k * m, k * (1 - m))
    if errors in ("mixture", "student-t"):
        truth["nu"] = rng.uniform(*design.outlier_prior.nu_bounds)
    if median_error is not None:
        relative = 10 ** rng.normal(prior.log10_jitter_mean, prior.log10_jitter_sd)
        truth["jitter"] = median_error * relative
    return truth


def draw_inflation(
    rng: np.random.Generator, design: Design, errors: str, truth: dict[str, float], count: int
) -> tuple[Bools, Floats]:
    """Return each epoch's z, and the factor on its variance."""
    is_outlier = rng.random(count) < truth.get("theta", float(errors == "student-t"))
    alpha = design.outlier_prior.alpha
    if "nu" in truth:
        alpha = truth["nu"] / rng.chisquare(truth["nu"], count)
    elif errors == "laplace-mixture":
        alpha = rng.exponential(alpha, count)
    return is_outlier, np.where(is_outlier, alpha, 1.0)


def draw_replicate(
    rng: np.random.Generator, design: Design, errors: str, jitter: bool
) -> tuple[dict[str, float], qm.LightCurve, Bools]:
    """Return the truth, a curve of five seasons made from the dense covariance, and its z."""
    while True:
        time = np.sort(365.0 * rng.integers(5, size=EPOCHS) + rng.uniform(0, 150, EPOCHS))
        error = rng.uniform(0.02, 0.08, EPOCHS)
        truth = draw_truth(rng, design, errors, float(np.median(error)) if jitter else None)
        is_outlier, inflation = draw_inflation(rng, design, errors, truth, EPOCHS)
        noise = inflation * (error**2 + truth.get("jitter", 0.0) ** 2)
        correlation = np.exp(-np.abs(time[:, None] - time) / truth["tau"])
        covariance = truth["sigma"] ** 2 * truth["tau"] / 2 * correlation + np.diag(noise)
        value = truth["mu"] + np.linalg.cholesky(covariance) @ rng.standard_normal(EPOCHS)
        # Larger magnitudes would be dropped. A selection on the data alone changes no posterior.
        if np.abs(value).max() < 30:
            return truth, qm.LightCurve(time, value, error), is_outlier


def truth_and_draws(truth: dict[str, float], fit: Any) -> dict[str, Floats]:
    """Return each parameter's true value, followed by well-separated draws."""
    stride = fit.posterior["mu"].size // RANKED_DRAWS
    return {
        name: np.append(truth[name], draws.ravel()[::stride][:RANKED_DRAWS])
        for name, draws in fit.posterior.items()
    }


def rank_truth(
    rng: np.random.Generator, truth: dict[str, float], fit: qm.DRWFit
) -> dict[str, float]:
    """Rank the true parameters, rms and likelihood among well-separated draws.

    The likelihood is there because a sampler that ignored the data would rank the rest well.
    """
    values = truth_and_draws(truth, fit)
    target = DRWTarget(fit.light_curve, fit.settings)
    values["likelihood"] = target.log_likelihood(target.coordinates(values), 1.0)
    values["rms"] = values["sigma"] * np.sqrt(values["tau"] / 2)
    return rank_first(rng, values)


def rank_first(rng: np.random.Generator, values: dict[str, Floats]) -> dict[str, float]:
    """Return the rank of each row's first value among the rest, spread evenly over (0, 1)."""
    return {
        name: (np.count_nonzero(row[1:] < row[0]) + rng.random()) / len(row)
        for name, row in values.items()
    }


def calibrate(
    errors: str,
    jitter: bool,
    *,
    replicates: int,
    seed: int,
    designs: Iterable[Design] = DESIGNS.values(),
    fitter: Callable[..., qm.DRWFit] = qm.fit_drw,
    **options: Any,
) -> Calibration:
    """Simulate and fit curves, taking the designs in turn; `options` go to `fitter`."""
    rng = random_stream(seed, errors, str(jitter))
    options |= {"errors": errors, "jitter": jitter}

    def replicate(design: Design) -> Replicate:
        truth, lc, is_outlier = draw_replicate(rng, design, errors, jitter)
        fit = fitter(lc, seed=int(rng.integers(2**62)), **design._asdict(), **options)
        return rank_truth(rng, truth, fit), is_outlier, fit

    return tally(replicate, designs, replicates)


def tally(
    replicate: Callable[[Design], Replicate], designs: Iterable[Design], count: int
) -> Calibration:
    """Run `count` replicates, taking the designs in turn."""
    ranks, outliers, probabilities, not_converged = defaultdict(list), [], [], 0
    for design in itertools.islice(itertools.cycle(designs), count):
        own_ranks, is_outlier, fit = replicate(design)
        for name, rank in own_ranks.items():
            ranks[name].append(rank)
        outliers.append(is_outlier)
        probabilities.append(fit.outlier_probability)
        not_converged += "not_converged" in fit.flags
    arrays = {name: np.array(values) for name, values in ranks.items()}
    return Calibration(arrays, np.array(outliers), np.array(probabilities), not_converged)


def uniformity(ranks: Floats) -> float:
    """Return the p-value of Neyman's smooth test: a slope, a dome or bowl, and two finer shapes."""
    orders = np.arange(1, 5)[:, None]
    moments = (np.sqrt(2 * orders + 1) * eval_sh_legendre(orders, ranks)).mean(axis=1)
    return float(stats.chi2.sf(len(ranks) * np.sum(moments**2), len(orders)))


def pooled_ranks(results: Sequence[Calibration]) -> dict[str, Floats]:
    """Return each quantity's ranks over all models that have it."""
    names = dict.fromkeys(name for result in results for name in result.ranks)
    return {
        name: np.concatenate([result.ranks[name] for result in results if name in result.ranks])
        for name in names
    }


def _histogram(ranks: Floats) -> str:
    return " ".join(f"{count:4d}" for count in np.histogram(ranks, 10, (0, 1))[0])


def _outlier_table(results: list[Calibration]) -> list[tuple[str, ...]]:
    """Compare how many epochs were outliers with how many the probabilities promised."""
    probability = np.concatenate([result.outlier_probability for result in results])
    is_outlier = np.concatenate([result.is_outlier for result in results])
    rows = [("P(outlier)", "epochs", "expected", "true outliers", "standard error")]
    for lower, upper in itertools.pairwise([0, 0.03, 0.1, 0.3, 0.5, 0.9, 1]):
        within = (lower <= probability) & ((probability < upper) | (upper == 1))
        # The epochs of one curve share θ, so only whole curves are independent.
        excess = ((is_outlier - probability) * within).sum(axis=1)
        numbers = within.sum(), probability[within].sum(), is_outlier[within].sum()
        cells = (f"{number:.0f}" for number in (*numbers, np.linalg.norm(excess)))
        rows.append((f"{lower} to {upper}", *cells))
    return rows


def report(results: dict[tuple[str, Any], Calibration], variant: str = "jitter") -> bool:
    """Print the results of each error model and variant, and return whether all passed."""
    p_values = []
    rows = [("errors", variant, "not converged", "least p", "of", "its histogram")]
    for model, result in results.items():
        own = {name: uniformity(ranks) for name, ranks in result.ranks.items()}
        worst = min(own, key=own.__getitem__)
        p_values += own.values()
        figures = (result.not_converged, f"{own[worst]:.2g}", worst)
        rows.append((*map(str, model + figures), _histogram(result.ranks[worst])))
    pooled = [("all models", "replicates", "p", "histogram")]
    for name, ranks in pooled_ranks(list(results.values())).items():
        p_values.append(uniformity(ranks))
        pooled.append((name, str(len(ranks)), f"{p_values[-1]:.2g}", _histogram(ranks)))
    mixtures = [result for model, result in results.items() if model[0].endswith("mixture")]
    for table in (rows, pooled, _outlier_table(mixtures)):
        click.echo("\n".join([*text_table(table, indent=""), ""]))
    threshold = FALSE_ALARM_RATE / len(p_values)
    passed = min(p_values) > threshold
    click.echo(
        f"{'PASS' if passed else 'FAIL'}: the least of {len(p_values)} p-values is "
        f"{min(p_values):.2g}, against a threshold of {threshold:.1g}"
    )
    return passed


@click.command(help=__doc__)
@click.option("--replicates", default=1000, type=click.IntRange(min=50), show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(replicates: int, seed: int) -> None:
    results = {}
    for model in itertools.product(ERROR_MODELS, (False, True)):
        click.echo(f"fitting {model}", err=True)
        results[model] = calibrate(*model, replicates=replicates, seed=seed)
    raise SystemExit(not report(results))


if __name__ == "__main__":
    main()
