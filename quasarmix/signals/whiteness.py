"""Whether a series of residuals is free of correlation."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from quasarmix.core.arrays import Floats

_MOST_LAGS = 10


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
    lags = max(min(_MOST_LAGS, count // 5), 1)
    # The padding lets one correlation give every lag.
    scores = np.zeros(count + lags)
    scores[series.argsort()] = ndtri(np.arange(1, count + 1) / (count + 1))
    covariance = np.correlate(scores, scores[:count])
    pairs = np.arange(count - 1, count - lags - 1, -1)
    statistic = count * (count + 2) * float(covariance[1:] ** 2 @ (1 / pairs) / covariance[0] ** 2)
    return Whiteness(lags, statistic, float(chdtrc(lags, statistic)))
