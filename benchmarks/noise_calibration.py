"""Simulation-based calibration of `nightly` and `latent_errors`, in single and joint fits.

Both are estimated from the curve and then held fixed, so this shows what that costs.

    python -m benchmarks.noise_calibration [--replicates 1000] [--seed 1]
"""

import itertools

import click
import numpy as np

import quasarmix as qm
from quasarmix.core.chains import random_stream
from .calibration import RANKED_DRAWS, Design, draw_inflation, draw_truth, rank_first, uniformity

NIGHTS, AMPLITUDE_SPREAD, SLOPE = 60, 0.5, 0.7
#: The recipe's prior on θ, with curves like those of faint survey quasars.
DESIGN = Design(
    qm.SurveyPrior(mu_bounds=(18, 20), log10_rms_sd=0.3, log10_tau_sd=0.7, log10_jitter_sd=0.5),
    qm.OutlierPrior(k=2, m=0.5, nu_bounds=(1, 10)),
)
OPTIONS = ("nightly", "latent_errors")


def observed(
    rng: np.random.Generator, option: str, time: np.ndarray, latent: np.ndarray, truth: dict
) -> tuple[np.ndarray, ...]:
    """Return the times, values and stated errors of one band, which has the option's fault."""
    inflation = draw_inflation(rng, DESIGN, "mixture", truth, NIGHTS)[1]
    if option == "latent_errors":
        error = 0.05 * np.exp(SLOPE * (latent - truth["mu"]))
        value = latent + error * np.sqrt(inflation) * rng.standard_normal(NIGHTS)
        return time, value, error * np.exp(SLOPE * (value - latent).clip(-1, 1))
    sizes = rng.integers(1, 5, NIGHTS)
    night, variance = np.repeat(np.arange(NIGHTS), sizes), 0.06**2 / sizes
    prior = DESIGN.prior
    jitter = np.median(variance**0.5) * 10 ** rng.normal(
        prior.log10_jitter_mean, prior.log10_jitter_sd
    )
    mean = latent + np.sqrt(inflation * (variance + jitter**2)) * rng.standard_normal(NIGHTS)
    within = rng.normal(0, 0.06, len(night))
    within -= (np.bincount(night, within) / sizes)[night]
    times = time[night] + rng.uniform(0, 0.05, len(night))
    return times, mean[night] + within, np.full(len(night), 0.06)


def calibrate(option: str, joint: bool, *, replicates: int, seed: int) -> dict[str, np.ndarray]:
    """Return the ranks of the true σ and τ."""
    rng = random_stream(seed, option, str(joint))

    def replicate(design: Design) -> dict[str, float]:
        truth, curves = draw_truth(rng, design, "mixture", None), []
        season, day = np.divmod(np.sort(rng.choice(5 * 150, NIGHTS, replace=False)), 150)
        time = 58000 + 365.0 * season + day
        correlation = np.exp(-np.abs(time[:, None] - time) / truth["tau"])
        walk = np.linalg.cholesky(correlation) @ rng.standard_normal(NIGHTS)
        ratios = rng.normal(0, AMPLITUDE_SPREAD, 1 + joint)
        sigmas = truth["sigma"] * np.exp(ratios - ratios.mean())
        for band, sigma in zip("gr", sigmas, strict=False):
            mu = rng.uniform(*design.prior.mu_bounds)
            latent = mu + sigma * (truth["tau"] / 2) ** 0.5 * walk
            arrays = observed(rng, option, time, latent, truth | {"mu": mu})
            curves.append(qm.LightCurve(*arrays, band=band))
        options = design._asdict() | {option: True, "jitter": option == "nightly", "draws": 250}
        options["seed"] = int(rng.integers(2**62))
        fit = qm.fit_joint(curves, **options) if joint else qm.fit_drw(curves[0], **options)
        values = {
            name: np.append(value, fit.posterior[name].ravel()[:: 1000 // RANKED_DRAWS])
            for name, value in (truth | {"sigma": sigmas[0]}).items()
            if name in ("sigma", "tau")
        }
        return rank_first(rng, values)

    rows = [replicate(DESIGN) for _ in range(replicates)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@click.command(help=__doc__)
@click.option("--replicates", default=1000, type=click.IntRange(min=50), show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(replicates: int, seed: int) -> None:
    for option, joint in itertools.product(OPTIONS, (False, True)):
        result = calibrate(option, joint, replicates=replicates, seed=seed)
        cells = [
            f"{np.mean(np.abs(ranks - 0.5) < 0.45):.1%} | {uniformity(ranks):.2g}"
            for ranks in result.values()
        ]
        click.echo(f"| `{option}` | {'joint' if joint else 'single'} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
