"""The latent curve at any times, averaged over the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quasarmix.core.arguments import check_memory, seed_or_fresh, whole_number
from quasarmix.core.arrays import Floats, Ints, as_days, holds_dates
from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from ._dates import from_mjd, on_axis_of, warn_if_far
from ._kernels.latent import draw_paths, predict_epochs
from ._kernels.model import Curve
from ._latent import completed_draws
from ._problem import gaps_of
from ._result import DRWFit
from ._starts import empty_chains

# A requested time joins the curve as an epoch of this variance, which weighs nothing.
_UNOBSERVED = 1e30


@dataclass(frozen=True, eq=False)
class Prediction:
    """The latent curve, free of measurement error, in the light curve's unit.

    Attributes
    ----------
    time : numpy.ndarray
        The requested times in days, in the caller's order and from the caller's zero. Dates are
        put on the light curve's axis.
    mean, sd : numpy.ndarray
        The posterior mean and standard deviation at each time.
    paths : numpy.ndarray
        Sample paths, of shape (path, time), each from its own posterior draw.
    """

    time: Floats
    mean: Floats
    sd: Floats
    paths: Floats

    @property
    def lower(self) -> Floats:
        """The lower edge of the 68% band, ``mean - sd``."""
        return self.mean - self.sd

    @property
    def upper(self) -> Floats:
        """The upper edge of the 68% band, ``mean + sd``."""
        return self.mean + self.sd


def predict(
    fit: DRWFit, times: Any, *, draws: int, paths: int, seed: int | None, band: int = 0
) -> Prediction:
    """Do the work of `DRWFit.predict`. `band` counts those of a joint fit."""
    days, on_axis = _requested_days(times, fit._series())
    paths = whole_number("paths", paths, minimum=0, below=10**9)
    draws = whole_number("draws", draws, minimum=1)
    # Each path also has its draw of the parameters.
    check_memory(f"{paths:,} paths", 8 * paths * (len(days) + len(fit.posterior)))
    rng = random_stream(seed_or_fresh(seed), "prediction")
    problem = fit._problem()
    posterior = problem.from_posterior(fit.posterior)
    count = max(min(draws, posterior.shape[1]), paths)
    chosen = posterior[:, np.resize(rng.permutation(posterior.shape[1]), count)]

    gap, observed, requested = _interleave(fit.light_curve.time, on_axis)
    merged, has_jitter = empty_chains(len(gap)), problem.prior.has_jitter
    shape = (len(gap), *problem.curve_of(posterior[:, [0] * WIDTH]).value.shape[1:])
    curve = Curve(gap, np.zeros(shape), np.full(shape, _UNOBSERVED))
    # Moments are taken about this, lest a large mean cost the variance its digits.
    origin = np.mean(problem.latent_unit(chosen, band)[0])
    first_moment, second_moment = np.zeros((2, len(days)))
    sampled = np.empty((paths, len(days)))
    for span, four, own, chains in completed_draws(problem, chosen, fit.outlier_probability, rng):
        curve.value[observed], curve.variance[observed] = own.value, own.variance
        merged.state[:], merged.inflation[observed] = chains.state, chains.inflation
        predict_epochs(curve, has_jitter, merged, True)
        (centre, scale), lanes = problem.latent_unit(four, band), slice(span.stop - span.start)
        # The residual of a value of zero is minus the mean.
        means = (centre - origin - scale * merged.scratch[requested])[:, lanes] / problem.scale
        variances = ((scale / problem.scale) ** 2 * merged.more_scratch[requested])[:, lanes]
        first_moment += means.sum(axis=1) / count
        second_moment += (means**2 + variances).sum(axis=1) / count
        if wanted := len(sampled[span]):
            normals = rng.standard_normal(merged.scratch.shape)
            draw_paths(curve, has_jitter, merged, normals)
            sampled[span] = (centre + scale * normals[requested])[:, :wanted].T
    sd = problem.scale * np.sqrt(np.maximum(second_moment - first_moment**2, 0.0))
    return Prediction(days, origin + problem.scale * first_moment, sd, sampled)


def _requested_days(times: Any, curves: Sequence[LightCurve]) -> tuple[Floats, Floats]:
    """Return the times as `Prediction` reports them, and on the axis of the curves."""
    if not isinstance(times, list | tuple) and np.ndim(times) == 0:
        times = np.ravel(times)
    days = as_days("times", times)
    if not np.isfinite(days).all():
        raise QuasarmixError(
            f"times to predict at must all be finite; see position {np.isfinite(days).argmin()}"
        )
    if holds_dates(times):
        days = on_axis = from_mjd(days, curves)
    else:
        on_axis = on_axis_of(days, curves)
    warn_if_far(on_axis, curves)
    return days, on_axis


def _interleave(epochs: Floats, days: Floats) -> tuple[Floats, Ints, Ints]:
    """Return the gaps of both sets of times together, and the positions of each set among them."""
    times = np.concatenate([epochs, days])
    order = np.argsort(times, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return gaps_of(times[order]), position[: len(epochs)], position[len(epochs) :]
