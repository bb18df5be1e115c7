"""How far the members lie from the fitted relations, in bins of a covariate and by band.

A curve that says little about its τ has a posterior residual near zero, whether or not the relation
is right. So a mean of residuals would hide a misfit. A bin's offset is instead the shift of the
relation that fits its curves best. It is found by Newton steps with the curves' scores s,

    step = I⁻¹ Σ s,    where I = Σ (s − s̄)(s − s̄)ᵀ is the inverse of the offset's covariance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from .checks import ResidualMoments, residual_moments
from .marginal import MarginalLikelihood
from .result import PopulationFit
from .space import space_of

_QUANTITIES = ("sigma", "tau")
_MOST_BINS = 6
_FEWEST_CURVES_PER_BIN = 25
# Fewer curves than this cannot give the covariance of two scores.
_FEWEST_CURVES = 5
# If a bin's τ is only a lower limit, its steps would go on for ever. So they are few and short.
_NEWTON_STEPS = 5
_LONGEST_STEP = 0.5


class Binned(NamedTuple):
    """One band's bins: the mean of the covariate, an offset, and its standard error."""

    x: Floats
    offset: Floats
    error: Floats


class BinnedResiduals:
    """The offsets of a fit's members, in bins of `x` and for each band that has enough curves."""

    def __init__(self, fit: PopulationFit, x: Floats) -> None:
        self._fit = fit
        self._x = x
        self._point = np.median(fit._points, axis=0)
        self._moments = residual_moments(fit._marginal, self._point)

        bands = fit._sample.bands
        self._bins: dict[str, list[Ints]] = {}
        for band in dict.fromkeys(bands.tolist()):
            rows = np.flatnonzero((self._moments.membership > 0.5) & (bands == band))
            if len(rows) >= _FEWEST_CURVES:
                count = min(max(len(rows) // _FEWEST_CURVES_PER_BIN, 1), _MOST_BINS)
                self._bins[band] = np.array_split(rows[np.argsort(x[rows], kind="stable")], count)

    def of_means(self) -> dict[str, dict[str, Binned]]:
        """Return how far ln ``"sigma"`` and ln ``"tau"`` lie above their relations."""
        covariance = self._fit._space.population(self._point[None]).covariance[0, :2, :2]
        to_scores = np.sqrt(np.diag(covariance))[:, None] * np.linalg.inv(covariance)
        offsets = np.zeros((len(self._x), len(_QUANTITIES)))
        for number in range(_NEWTON_STEPS):
            moments = self._shifted_moments(offsets) if number else self._moments
            steps, errors = self._newton_step(moments.mean.T @ to_scores)
            offsets += steps.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return {
            quantity: self._by_band(offsets[:, column], errors[:, column])
            for column, quantity in enumerate(_QUANTITIES)
        }

    def of_scatter(self, quantity: str) -> dict[str, Binned]:
        """Return ln of the quantity's scatter over the fitted one, to first order."""
        scores = self._moments.variance[_QUANTITIES.index(quantity), :, None]
        steps, errors = self._newton_step(scores)
        return self._by_band(steps[:, 0], errors[:, 0])

    def _shifted_moments(self, offsets: Floats) -> ResidualMoments:
        """Return the moments if the relations are raised by each curve's offsets."""
        fit = self._fit
        curves = fit._sample.curves
        sample = replace(
            fit._sample, curves=curves._replace(frame_shift=curves.frame_shift + offsets)
        )
        marginal = MarginalLikelihood(space_of(sample, fit.settings), like=fit._marginal)
        return residual_moments(marginal, self._point)

    def _newton_step(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the step of each curve's bin and its standard error, in the shape of `scores`."""
        steps = np.zeros_like(scores)
        errors = np.zeros_like(scores)
        for bins in self._bins.values():
            for rows in bins:
                centred = scores[rows] - scores[rows].mean(axis=0)
                covariance = np.linalg.pinv(centred.T @ centred)
                steps[rows] = covariance @ scores[rows].sum(axis=0)
                errors[rows] = np.sqrt(np.diag(covariance))
        return steps, errors

    def _by_band(self, offsets: Floats, errors: Floats) -> dict[str, Binned]:
        by_band = {}
        for band, bins in self._bins.items():
            firsts = [rows[0] for rows in bins]
            centres = np.array([self._x[rows].mean() for rows in bins])
            by_band[band] = Binned(centres, offsets[firsts], errors[firsts])
        return by_band
