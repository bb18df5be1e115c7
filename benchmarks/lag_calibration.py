"""Simulation-based calibration of `fit_lags`, as benchmarks/calibration.py does it for `fit_drw`.

The priors of a fit of lags are in units of each curve's scatter, and so depend a little on the
data. Each replicate therefore takes its units from a template, and replaces the template's values.

    python -m benchmarks.lag_calibration [--replicates 150] [--seed 1]
"""

import math
from functools import partial
from typing import Any

import click
import numpy as np
from scipy.signal import fftconvolve

import quasarmix as qm
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.crosscheck.lags import LagTarget
from quasarmix.inference import fit_dataset
from quasarmix.models.lags import LEVEL_SD, Standard
from quasarmix.models.lags.dataset import LagDataset
from quasarmix.models.lags.settings import LagSettings
from .calibration import RANKED_DRAWS, Calibration, Design, draw_inflation, rank_first, report
from .survey import in_parallel

#: The kind of lag, the curves, and the error model. Five bands have their offsets sampled.
CASES = (
    ("continuum", "gi", "mixture"),
    ("continuum", "ugriz", "gaussian-mixture"),
    ("line", "ch", "mixture"),
    ("line", "ch", "student-t"),
    ("lens", "AB", "mixture"),
    ("lens", "ABC", "laplace-mixture"),
)
_EPOCHS = 30
_DESIGN = Design(
    qm.SurveyPrior(log10_rms_mean=-0.9, log10_rms_sd=0.2, log10_tau_mean=1.7, log10_tau_sd=0.3),
    qm.OutlierPrior(k=20, m=0.08, nu_bounds=(1, 8), alpha=100),
)
_LAG_RANGE = (-10, 25)
# A window is cut off after so many of its times.
_LENGTH_OF_TAIL = 20


def _exponential(time: float, step: float, count: int) -> Floats:
    """Return the weights of a one-sided window on the grid 0, ±step, ..., ±count steps."""
    edges = np.maximum(step * (np.arange(-count, count + 2) - 0.5), 0)
    return -np.diff(np.exp(-edges / time))


def _window(draw: dict[str, float], suffix: str, step: float, count: int) -> tuple[Floats, float]:
    """Return a curve's transfer function about its peak, and the delay of that peak."""
    sharp = np.zeros(2 * count + 1)
    sharp[count] = 1.0
    window = sharp
    rise = draw.get(f"rise_{suffix}", draw.get("smoothing", 0.0))
    fall = draw.get(f"fall_{suffix}", draw.get("smoothing", 0.0))
    if rise:
        sides = rise * _exponential(rise, step, count)[::-1] + fall * _exponential(
            fall, step, count
        )
        share = draw.get(f"smoothed_share_{suffix}", 1.0)
        window = share * sides / (rise + fall) + (1 - share) * sharp
    if "tau_short" in draw:
        window = _exponential(draw["tau_short"], step, count)
    return window, draw.get(f"lag_{suffix}", 0.0) + rise - fall


def dense_covariance(
    epochs: Standard, draw: dict[str, float], *, level_sd: float = LEVEL_SD, step: float = 0.02
) -> Floats:
    """Return the covariance of the epochs' latent values, by convolution on a grid."""
    design = epochs.design
    times = [
        v for name, v in draw.items() if name.startswith(("rise", "fall", "tau_s", "smoothing"))
    ]
    count = math.ceil(_LENGTH_OF_TAIL * max(times) / step)
    windows, peaks = zip(
        *(_window(draw, c.suffix, step, count) for c in design.curves), strict=True
    )
    shifted = epochs.time - np.array(peaks)[epochs.curve]
    reach = math.ceil(np.ptp(shifted) / step) + 1
    grid = step * np.arange(-reach - 2 * count, reach + 2 * count + 1)
    of_walk = draw["sigma"] ** 2 * draw["tau"] / 2 * np.exp(-np.abs(grid) / draw["tau"])

    # These are in the units of each curve's first instrument.
    covariance = np.zeros((len(shifted), len(shifted)))
    amplitudes = [draw.get(f"amplitude_{curve.suffix}", 1.0) for curve in design.curves]
    for one, other in np.ndindex(len(windows), len(windows)):
        both = fftconvolve(windows[one], windows[other][::-1])
        by_gap = fftconvolve(of_walk, both, mode="valid")
        rows = epochs.curve == one
        columns = epochs.curve == other
        gaps = shifted[rows, None] - shifted[columns]
        block = np.interp(gaps, grid[2 * count : -2 * count], by_gap)
        if not design.settings.drift:
            block += (level_sd * design.curves[0].scale) ** 2
        block *= amplitudes[one] * amplitudes[other]
        if one == other and (one or design.settings.drift):
            curve = design.curves[one]
            drift = draw.get(f"drift_{curve.suffix}", 0.0)
            block += (level_sd * curve.scale) ** 2
            block += drift**2 * (np.minimum.outer(shifted[rows], shifted[rows]) - shifted.min())
        covariance[np.ix_(rows, columns)] = block

    gains = [draw.get(f"scale_{series.suffix}", 1.0) / series.scale for series in design.series]
    gain = np.array(gains)[epochs.series]
    has_offset = (epochs.series[:, None] == epochs.series) & (epochs.series >= len(windows))
    return gain[:, None] * covariance * gain + level_sd**2 * has_offset


def stated_variance(epochs: Standard, draw: dict[str, float]) -> Floats:
    """Return the variance of each error that is no outlier."""
    jitters = [draw.get(f"jitter_{s.suffix}", 0.0) / s.scale for s in epochs.design.series]
    return epochs.variance + np.array(jitters)[epochs.series] ** 2


def draw_from_prior(design: Any, rng: np.random.Generator) -> dict[str, float]:
    """Draw the parameters of the curves, as the manual states their priors."""
    truth: dict[str, float] = {}
    for each in design.coordinates:
        if each.quantity == "lag":
            truth[each.name] = rng.uniform(*design.lag_range)
            continue
        value = math.exp(rng.normal(*each.prior))
        if each.quantity in ("rise", "fall"):
            value *= math.hypot(truth[f"lag_{design.curves[each.curve].suffix}"], design.cadence)
        elif each.quantity == "smoothed_share":
            value /= 1 + value
        truth[each.name] = each.factor * value
    truth["sigma"] *= math.sqrt(2 / truth["tau"])
    return truth if truth.get("tau_short", 0) < truth["tau"] else draw_from_prior(design, rng)


def _replicate(case: tuple[str, str, str], seed: int, number: int) -> tuple[Any, ...]:
    kind, names, errors = case
    rng = random_stream(seed, *case, str(number))
    times = {name: np.sort(rng.uniform(0, 120, _EPOCHS)) for name in names}
    template = qm.simulate_lags(times, lag=0, sigma=0.025, tau=50, error=0.02, seed=number)
    options = {"kind": kind, "errors": errors, "lag_range": _LAG_RANGE, **_DESIGN._asdict()}
    settings = LagSettings.of(seed=number, draws=200, max_sweeps=4000, **options)
    dataset = LagDataset.of(list(template.values()), settings)
    epochs = dataset.standard

    truth = draw_from_prior(epochs.design, rng)
    law = _DESIGN.outlier_prior
    if errors.endswith("mixture"):
        truth["theta"] = rng.beta(law.k * law.m, law.k * (1 - law.m))
    if errors in ("mixture", "student-t"):
        truth["nu"] = rng.uniform(*law.nu_bounds)
    is_outlier, inflation = draw_inflation(rng, _DESIGN, errors, truth, len(epochs.time))
    # The levels' prior is far wider than their posterior, so one true value serves for all.
    covariance = dense_covariance(epochs, truth, level_sd=0.0, step=0.05)
    covariance += np.diag(inflation * stated_variance(epochs, truth))
    value = rng.multivariate_normal(np.zeros(len(covariance)), covariance, check_valid="ignore")
    dataset.standard = epochs._replace(value=value)

    fit = fit_dataset(qm.LagFit, dataset, settings, rng)
    stride = fit.posterior["tau"].size // RANKED_DRAWS
    values = {
        name: np.append(truth[name], draws.ravel()[::stride][:RANKED_DRAWS])
        for name, draws in fit.posterior.items()
    }
    target = LagTarget(dataset.standard)
    values["likelihood"] = target.log_likelihood(target.coordinates(values), 1.0)
    ranks = rank_first(rng, values)
    return ranks, is_outlier[:_EPOCHS], fit.outlier_probability[:_EPOCHS], fit.flags


def calibrate(case: tuple[str, str, str], *, replicates: int, seed: int, mapper: Any = map) -> Any:
    """Simulate and fit curves."""
    results = list(mapper(partial(_replicate, case, seed), range(replicates)))
    ranks, outliers, probabilities, flags = zip(*results, strict=True)
    by_name = {name: np.array([each[name] for each in ranks]) for name in ranks[0]}
    not_converged = sum("not_converged" in each for each in flags)
    return Calibration(by_name, np.array(outliers), np.array(probabilities), not_converged)


@click.command(help=__doc__)
@click.option("--replicates", default=150, type=click.IntRange(min=50), show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(replicates: int, seed: int) -> None:
    results = {}
    for case in CASES:
        click.echo(f"fitting {case}", err=True)
        kind, names, errors = case
        result = calibrate(case, replicates=replicates, seed=seed, mapper=in_parallel)
        results[errors, f"{kind} of {len(names)}"] = result
    raise SystemExit(not report(results, variant="kind"))


if __name__ == "__main__":
    main()
