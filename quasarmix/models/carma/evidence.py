"""The evidence behind the flags of a second-order fit, where that of a walk would mislead.

A walk needs a long τ to follow a smooth curve, so it cannot say whether the smooth process's own τ
is bounded, or whether the prior has pulled it away from the data.
"""

from functools import partial

import numpy as np

from quasarmix.core.arrays import median
from quasarmix.core.chains import Posterior, posterior_interval
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.records import Row
from quasarmix.inference import Weighing
from quasarmix.lightcurve import LightCurve
from quasarmix.processes.carma import CARMAProblem
from quasarmix.processes.state_space.kernels.sweep import Group
from quasarmix.signals import SmoothPeak, smooth_noise_of

# tau_perturb over tau_short, where order (2, 1) is to stand for order (2, 0).
_NO_PERTURBATION = 1e-3


def weigh_second_order(
    lc: LightCurve, problem: CARMAProblem, of_walk: Row, lanes: Group, posterior: Posterior
) -> Weighing:
    """Replace a walk's evidence against no damping by that of the best smoothed walk.

    `lanes` is the last state of the chains.
    """
    smooth = smooth_noise_of(lc, lc)
    if smooth is None:
        return Weighing(of_walk, lambda: 0.0)
    columns = of_walk | {"evidence_undamped": smooth.gain_over_undamped()}
    # Order (2, 1) has more ways to do without damping, such as an oscillation that never fades.
    tau_hi = posterior_interval("tau", posterior["tau"])["tau_hi"]
    if "quality" in posterior and tau_hi > lc.baseline:
        columns["evidence_undamped"] = 0.0
    return Weighing(columns, partial(_prior_pull, problem, smooth.peak, lanes, posterior))


def _prior_pull(
    problem: CARMAProblem, peak: SmoothPeak, lanes: Group, posterior: Posterior
) -> float:
    """Compare each lane's point with the `peak`, under that lane's own outliers and jitter."""
    draws = {name: np.full(WIDE, number) for name, number in peak._asdict().items()}
    draws["tau_perturb"] = _NO_PERTURBATION * draws["tau_short"]
    draws["quality"] = np.zeros(WIDE)
    draws["jitter"] = np.ones(WIDE)
    at_peak = problem.coordinates(draws)
    if "jitter" in posterior:
        at_peak[-1] = lanes.point[-1]

    best = problem.log_likelihood(lanes._replace(point=at_peak))
    loss = best - problem.log_likelihood(lanes)
    gain = problem.log_prior_of_rms_and_tau(lanes.point) - problem.log_prior_of_rms_and_tau(at_peak)
    return min(median(loss), median(gain))
