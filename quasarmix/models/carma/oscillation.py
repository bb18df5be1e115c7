"""Whether a fit of order (2, 1) shows an oscillation.

The best fit to a damped random walk often oscillates, so that alone is no evidence. An oscillation
is claimed only if nearly all of the posterior has one, and a strong one.
"""

import math

import numpy as np

from quasarmix.core.arrays import median
from quasarmix.core.chains import Posterior
from quasarmix.core.records import Row

OSCILLATION_COLUMNS = ("oscillation_probability", "oscillation_period")
#: At a lower quality factor a swing dies away within a cycle, and the spectrum has no clear peak.
LEAST_QUALITY = 1.0
#: benchmarks/smooth.py measures how seldom a damped random walk reaches this.
LEAST_PROBABILITY = 0.95


def oscillation_columns(posterior: Posterior) -> Row:
    """Return P(Q > 1) and, if that is high enough to claim one, the period 2πτ/√(4Q² − 1)."""
    oscillates = posterior["quality"] > LEAST_QUALITY
    probability = float(oscillates.mean())
    period = math.nan
    if probability > LEAST_PROBABILITY:
        radians_per_tau = np.sqrt(4 * posterior["quality"][oscillates] ** 2 - 1)
        period = median(math.tau * posterior["tau"][oscillates] / radians_per_tau)
    return dict(zip(OSCILLATION_COLUMNS, (probability, period), strict=True))
