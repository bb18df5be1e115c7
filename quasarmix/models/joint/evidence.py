"""The evidence behind a joint fit's flags, from the single curve that its medians leave.

Bands that are taken minutes apart agree whatever the source does from night to night. So the
epochs of one visit count as simultaneous, and white noise means noise that a visit shares.
"""

from functools import partial

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior
from quasarmix.inference import Weighing, pull_on_walk
from quasarmix.processes import SD_PER_MAD, Curve, gaps_of
from quasarmix.processes.drw import favoured_draws
from quasarmix.processes.drw.kernels.state import LN_SIGMA, LN_TAU
from quasarmix.signals import LONGEST_NIGHT, Evidence, best_white_noise, weigh_evidence
from .data import JointData
from .problem import JointProblem, latent_prior
from .settings import JointSettings

_FEWEST_VISITS = 3
_SHARE_OF_LONG_DRAWS = 0.05


def visit_times(data: JointData) -> Floats:
    """Return when each epoch's visit began. One ends with the night, or when a series recurs."""
    times = data.time.tolist()
    start = -np.inf
    seen: set[int] = set()
    for epoch, series in enumerate(data.in_series.tolist()):
        if series in seen or times[epoch] - start > LONGEST_NIGHT:
            seen = set()
            start = times[epoch]
        seen.add(series)
        times[epoch] = start
    return np.array(times) if len(set(times)) >= _FEWEST_VISITS else data.time


def weigh_jointly(
    problem: JointProblem,
    settings: JointSettings,
    visits: Floats,
    posterior: Posterior,
    trace: Floats,
) -> Weighing:
    """Weigh the evidence at the posterior's medians. `trace` is the sampler's."""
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

    # The evidence is of a curve that was divided by `scale`, so the draws and prior must be too.
    trace = trace.copy()
    trace[:, LN_SIGMA] -= np.log(scale)
    prior = latent_prior(problem.data, settings, scale)
    favoured = partial(favoured_draws, prior, trace=trace)
    return Weighing(columns, partial(pull_on_walk, evidence, favoured))


def _weighed(problem: JointProblem, visits: Floats, draws: Floats) -> tuple[Evidence, float]:
    """Weigh the curve at the medians of `draws`. Return the scale that standardised it, too."""
    medians = np.sort(draws, axis=1)[:, [draws.shape[1] // 2]]
    curve = problem.curve_of(medians)
    value = curve.value[:, 0] - median(curve.value[:, 0])
    variance = curve.variance[:, 0]
    scale = max(SD_PER_MAD * median(np.abs(value)), median(variance) ** 0.5)
    return weigh_evidence(Curve(gaps_of(visits), value / scale, variance / scale**2)), scale
