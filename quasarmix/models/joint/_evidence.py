"""The evidence behind a joint fit's flags, from the single curve that its medians leave.

Bands that are taken minutes apart agree whatever the source does from night to night. So the
epochs of one visit count as simultaneous, and white noise means noise that a visit shares.
"""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.records import Row
from ..drw._evidence import Evidence, best_white_noise, prior_pull, weigh_evidence
from ..drw._flags import LONGEST_NIGHT
from ..drw._kernels.model import LN_SIGMA, LN_TAU, Curve
from ..drw._priors import median
from ..drw._problem import gaps_of
from ._data import JointData
from ._problem import JointProblem, latent_prior
from ._settings import JointSettings

_FEWEST_VISITS = 3
_SHARE_OF_LONG_DRAWS = 0.05


def visit_times(data: JointData) -> Floats:
    """Return when each epoch's visit began. One ends with the night, or when a series recurs."""
    times, start = data.time.tolist(), -np.inf
    seen: set[int] = set()
    for epoch, series in enumerate(data.in_series.tolist()):
        if series in seen or times[epoch] - start > LONGEST_NIGHT:
            seen, start = set(), times[epoch]
        seen.add(series)
        times[epoch] = start
    return np.array(times) if len(set(times)) >= _FEWEST_VISITS else data.time


def evidence_and_pull(
    problem: JointProblem,
    settings: JointSettings,
    visits: Floats,
    posterior: Posterior,
    trace: Floats,
) -> tuple[Row, float]:
    """Return the row's columns of evidence, and the pull of the prior on the draws in `trace`."""
    draws = problem.from_posterior(posterior)
    evidence, scale = _weighed(problem, visits, draws)
    columns = evidence.columns()
    if settings.jitter:
        white = best_white_noise(evidence.curve)
        columns["evidence_constant"] = max(evidence.best - white, 0.0)
    if len(problem.data.series) > len(problem.data.bands):
        # Offsets can absorb a drift, and at their medians they have done so.
        longest = np.argsort(-draws[LN_TAU])[: int(_SHARE_OF_LONG_DRAWS * draws.shape[1]) + 1]
        undamped = _weighed(problem, visits, draws[:, longest])[0].undamped
        columns["evidence_undamped"] = min(evidence.undamped, undamped)
    trace = trace.copy()
    trace[:, LN_SIGMA] -= np.log(scale)
    return columns, prior_pull(evidence, latent_prior(problem.data, settings, scale), trace)


def _weighed(problem: JointProblem, visits: Floats, draws: Floats) -> tuple[Evidence, float]:
    """Weigh the curve at the medians of `draws`. Return the scale that standardised it, too."""
    curve = problem.curve_of(np.sort(draws, axis=1)[:, [draws.shape[1] // 2]])
    value, variance = curve.value[:, 0] - median(curve.value[:, 0]), curve.variance[:, 0]
    scale = max(1.4826 * median(np.abs(value)), median(variance) ** 0.5)
    return weigh_evidence(Curve(gaps_of(visits), value / scale, variance / scale**2)), scale
