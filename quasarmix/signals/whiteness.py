"""Whether a series of residuals is free of correlation."""

import sys
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from quasarmix.core.arrays import Floats

_MOST_LAGS = 10
_LONG_SERIES = 400


class Whiteness(NamedTuple):
    """The Ljung-Box test."""

    lags: int
    statistic: float
    p_value: float


def ljung_box(series: Floats) -> Whiteness:
    """Return Q = n (n + 2) Σₖ ρₖ² / (n − k), and its χ² probability.

    ρₖ is the autocorrelation of the series' normal scores, which no outlier can sway.
    """
    count = len(series)
    normal_scores, weights = _remembered_terms(count) if count < _LONG_SERIES else _terms(count)
    lags = len(weights)
    # The padding lets one correlation give every lag.
    scores = np.zeros(count + lags)
    scores[series.argsort()] = normal_scores
    covariance = np.correlate(scores[1:], scores[:count])
    statistic = float(covariance * covariance @ weights)
    # A p-value of exactly 0 would have no logarithm.
    return Whiteness(lags, statistic, max(float(chdtrc(lags, statistic)), sys.float_info.min))


def _terms(count: int) -> tuple[Floats, Floats]:
    """Return the normal scores in order, and each lag's factor on its squared covariance."""
    scores = ndtri(np.arange(1, count + 1) / (count + 1))
    lags = np.arange(1, max(min(_MOST_LAGS, count // 5), 1) + 1)
    return scores, count * (count + 2) / ((count - lags) * (scores @ scores) ** 2)


# A survey's short curves have few different lengths, and numpy's overhead shows in a batch.
_remembered_terms = cache(_terms)
