"""A light curve and its priors in the kernels' units: centred, and of scatter about one."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.chains import Posterior
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, input_of_each_epoch, inputs_of, label
from quasarmix.mixture import ErrorLaw
from ._kernels.model import (
    LN_JITTER,
    LN_SIGMA,
    LN_TAU,
    MU,
    NU,
    STEP_SIZES,
    THETA,
    Curve,
    Hyperprior,
)
from ._priors import SurveyPrior, centre_and_scatter, in_data_units, median
from ._settings import DRWSettings

_LN10 = math.log(10.0)
# Beyond this ratio to the scatter, float64 cannot hold a value or an error beside the others.
_WIDEST_RATIO = 1e15
_MOST_EPOCHS_NAMED = 5


class OutOfRangeError(QuasarmixError):
    """Some epochs are too large or too small to be computed with beside the others."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the kernels need. A value in the data's unit is ``centre + scale * theirs``.

    Draws are arrays whose first axis has the rows of the state. A joint fit adds rows of its own,
    on which the curve and its units then depend.
    """

    curve: Curve
    prior: Hyperprior
    law: ErrorLaw
    centre: float
    scale: float

    def to_posterior(self, draws: Floats, names: tuple[str, ...]) -> Posterior:
        """Convert draws of shape (row, chain, draw) to the data's units."""
        conversions = {
            "mu": lambda: self.centre + self.scale * draws[MU],
            "sigma": lambda: self.scale * np.exp(draws[LN_SIGMA]),
            "tau": lambda: np.exp(draws[LN_TAU]),
            "theta": lambda: draws[THETA].copy(),
            "nu": lambda: draws[NU].copy(),
            "jitter": lambda: self.scale * np.exp(draws[LN_JITTER]),
        }
        return {name: conversions[name]() for name in names}

    def from_posterior(self, posterior: Posterior) -> Floats:
        """Reverse `to_posterior`, with the chains end to end: the result has shape (row, draw)."""
        flat = {name: values.ravel() for name, values in posterior.items()}
        draws = np.zeros((STEP_SIZES, len(flat["tau"])))
        draws[MU] = (flat["mu"] - self.centre) / self.scale
        draws[LN_SIGMA], draws[LN_TAU] = np.log(flat["sigma"] / self.scale), np.log(flat["tau"])
        draws[LN_JITTER] = np.log(flat.get("jitter", self.scale) / self.scale)
        draws[THETA] = flat.get("theta", float(self.law.all_outliers))
        draws[NU] = flat.get("nu", self.law.nu_upper)
        return draws

    def curve_of(self, draws: Floats) -> Curve:
        """Return the curve as the kernels see it under four draws."""
        return self.curve

    def epoch_scales(self, draws: Floats) -> Any:
        """Return the size of the kernels' unit, by epoch and draw if it depends on them."""
        return self.scale

    def latent_unit(self, draws: Floats, band: int) -> tuple[Any, Any]:
        """Return the centre and scale that take the kernels' latent curve to a band's."""
        return self.centre, self.scale


def standardise(lc: LightCurve, settings: DRWSettings) -> Problem:
    """Restate the model in the kernels' units, which leaves its posterior as it is."""
    centre, scale = centre_and_scatter(lc)
    value, error = (lc.value - centre) / scale, lc.error / scale
    if (is_faulty := is_out_of_range(value, error)).any():
        refuse_out_of_range(lc, np.flatnonzero(is_faulty))
    curve = Curve(gaps_of(lc.time), value, error * error)
    prior = hyperprior(lc, settings, centre, scale)
    return Problem(curve, prior, settings.law(len(lc)), centre, scale)


def gaps_of(time: Floats) -> Floats:
    """Return a `Curve`'s gaps."""
    gap = np.empty(len(time))
    gap[0], gap[1:] = math.inf, time[1:] - time[:-1]
    return gap


def is_out_of_range(value: Floats, error: Floats) -> Bools:
    """Mark the standardised epochs that the kernels cannot hold."""
    return (np.maximum(np.abs(value), error) > _WIDEST_RATIO) | (error < 1 / _WIDEST_RATIO)


def refuse_out_of_range(lc: LightCurve, faulty: Ints) -> NoReturn:
    """Name the epochs of `lc` that `is_out_of_range` marked."""
    in_input_order = faulty[np.argsort(lc.rows[faulty])]
    named = [describe_epoch(lc, epoch) for epoch in in_input_order[:_MOST_EPOCHS_NAMED]]
    if len(faulty) > len(named):
        named.append(f"and {len(faulty) - len(named):,} more")
    raise OutOfRangeError(
        f"{lc.origin.source or label(lc)}: the values and errors span more than 15 orders of "
        f"magnitude because of {', '.join(named)}. Such numbers usually mark missing data or a "
        "failed measurement; remove those rows"
    )


def describe_epoch(lc: LightCurve, epoch: int) -> str:
    """Say where to find an epoch in the input, whose data rows are counted from 1."""
    numbers = f"t = {lc.time[epoch]:.10g}, {lc.value[epoch]:.3g} ± {lc.error[epoch]:.3g}"
    place = f"data row {lc.rows[epoch] + 1}"
    if lc.origin.joined:
        place += f" of {inputs_of(lc)[input_of_each_epoch(lc)[epoch]]}"
    return f"{place} ({numbers})"


def hyperprior(lc: LightCurve, settings: DRWSettings, centre: float, scale: float) -> Hyperprior:
    """Return the priors for `lc`'s values, once they are centred and scaled."""
    prior = in_data_units(settings.prior, lc)
    if isinstance(prior, SurveyPrior):
        amplitude = (_LN10 * prior.log10_rms_mean - math.log(scale), _LN10 * prior.log10_rms_sd)
        tau = (_LN10 * prior.log10_tau_mean, _LN10 * prior.log10_tau_sd)
    else:
        amplitude = (prior.sigma2_shape, prior.sigma2_scale / scale**2)
        tau = (prior.tau_shape, prior.tau_scale)
    ln_jitter = _LN10 * prior.log10_jitter_mean + math.log(median(lc.error) / scale)
    lower, upper = prior.mu_bounds or (-math.inf, math.inf)
    if max(lower - centre, centre - upper) > _WIDEST_RATIO * scale:
        raise QuasarmixError(
            f"{lc.origin.source or label(lc)}: mu_bounds of {lower:g} to {upper:g} are too far "
            f"from the values, near {centre:g}"
        )
    return Hyperprior(
        is_lognormal=isinstance(prior, SurveyPrior),
        amplitude=amplitude,
        tau=tau,
        has_jitter=settings.jitter,
        ln_jitter=(ln_jitter, _LN10 * prior.log10_jitter_sd),
        mu_bounds=((lower - centre) / scale, (upper - centre) / scale),
    )
