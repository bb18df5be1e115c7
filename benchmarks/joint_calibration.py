"""Simulation-based calibration of `fit_joint`, with three bands and two instruments.

The method, the two designs of priors and the exit status are those of benchmarks/calibration.py.

    python -m benchmarks.joint_calibration [--replicates 1000] [--seed 1]
"""

import itertools
from typing import Any

import click
import numpy as np

import quasarmix as qm
from quasarmix.core.arrays import Bools
from quasarmix.core.chains import random_stream
from quasarmix.crosscheck.joint import JointTarget
from quasarmix.mixture import ERROR_MODELS
from .calibration import (
    DESIGNS,
    RANKED_DRAWS,
    Calibration,
    Design,
    Replicate,
    draw_inflation,
    draw_truth,
    rank_first,
    report,
    tally,
)

BANDS, INSTRUMENTS, EPOCHS_EACH = "gri", "AB", 8
OFFSET_SCALE, AMPLITUDE_SPREAD = 0.1, 0.5


def draw_replicate(
    rng: np.random.Generator, design: Design, errors: str
) -> tuple[dict[str, float], list[qm.LightCurve], Bools]:
    """Return the truth, curves made from the dense covariance, and z in order of time.

    A takes all bands at the same instants in three seasons; B overlaps it in only the last.
    """
    pairs, prior = list(itertools.product(INSTRUMENTS, BANDS)), design.prior
    while True:
        truth = draw_truth(rng, design, errors, None)
        spread = rng.normal(0, AMPLITUDE_SPREAD, len(BANDS))
        for band, ratio in zip(BANDS, np.exp(spread - spread.mean()), strict=True):
            truth[f"sigma_{band}"] = truth["sigma"] * ratio
            truth[f"mu_{band}"] = rng.uniform(*prior.mu_bounds)
            truth[f"offset_B_{band}"] = OFFSET_SCALE * rng.standard_cauchy()
        shape = (len(pairs), EPOCHS_EACH)
        time = 365.0 * rng.integers(3, size=shape) + rng.uniform(0, 150, shape)
        time[: len(BANDS)], time[len(BANDS) :] = time[0], time[len(BANDS) :] + 730
        error, mean, amplitude, noise = rng.uniform(0.02, 0.08, shape), *np.empty((3, *shape))
        for row, (instrument, band) in enumerate(pairs):
            relative = 10 ** rng.normal(prior.log10_jitter_mean, prior.log10_jitter_sd)
            jitter = truth[f"jitter_{instrument}_{band}"] = relative * np.median(error[row])
            mean[row] = truth[f"mu_{band}"] + truth.get(f"offset_{instrument}_{band}", 0.0)
            amplitude[row], noise[row] = truth[f"sigma_{band}"], error[row] ** 2 + jitter**2
        is_outlier, inflation = draw_inflation(rng, design, errors, truth, time.size)
        days = time.ravel()
        walk = truth["tau"] / 2 * np.exp(-np.abs(days[:, None] - days) / truth["tau"])
        covariance = np.outer(amplitude, amplitude) * walk + np.diag(inflation * noise.ravel())
        scatter = np.linalg.cholesky(covariance) @ rng.standard_normal(time.size)
        value = mean + scatter.reshape(shape)
        if np.abs(value).max() < 30:
            curves = [
                qm.LightCurve(time[row], value[row], error[row], band=band, instrument=instrument)
                for row, (instrument, band) in enumerate(pairs)
            ]
            del truth["mu"], truth["sigma"]  # those of no band
            return truth, curves, is_outlier[np.argsort(days, kind="stable")]


def rank_truth(
    rng: np.random.Generator, truth: dict[str, float], fit: qm.JointFit
) -> dict[str, float]:
    """Rank the true parameters, one ratio, one colour and the likelihood among the draws."""
    stride = fit.posterior["tau"].size // RANKED_DRAWS
    values = {
        name: np.append(truth[name], fit.posterior[name].ravel()[::stride][:RANKED_DRAWS])
        for name in truth
    }
    short = {name: values[f"{name}_g"] for name in ("mu", "sigma", "offset_B")}
    target = JointTarget(fit)
    points = target.coordinates(values | short | {"jitter": values["jitter_A_g"]})
    values["likelihood"] = target.log_likelihood(points, 1.0)
    values["sigma_g/sigma_i"] = values["sigma_g"] / values["sigma_i"]
    values["mu_g-mu_r"] = values["mu_g"] - values["mu_r"]
    return rank_first(rng, values)


def calibrate(errors: str, *, replicates: int, seed: int, **options: Any) -> Calibration:
    """Simulate and fit objects, taking the designs in turn; `options` go to `fit_joint`."""
    rng = random_stream(seed, errors, "joint")
    options = {"offset_scale": OFFSET_SCALE, "amplitude_spread": AMPLITUDE_SPREAD} | options

    def replicate(design: Design) -> Replicate:
        truth, curves, is_outlier = draw_replicate(rng, design, errors)
        own_seed = int(rng.integers(2**62))
        fit = qm.fit_joint(curves, errors=errors, seed=own_seed, **design._asdict(), **options)
        return rank_truth(rng, truth, fit), is_outlier, fit

    return tally(replicate, DESIGNS.values(), replicates)


@click.command(help=__doc__)
@click.option("--replicates", default=1000, type=click.IntRange(min=50), show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(replicates: int, seed: int) -> None:
    results = {}
    for errors in ERROR_MODELS:
        click.echo(f"fitting {errors}", err=True)
        results[errors, True] = calibrate(errors, replicates=replicates, seed=seed)
    raise SystemExit(not report(results))


if __name__ == "__main__":
    main()
