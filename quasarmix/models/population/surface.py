"""One object's likelihood of σ and τ as a table, with every other parameter integrated out.

Given the other parameters η, among them each epoch's outlier variance, the Kalman filter gives
L(σ, τ | η) exactly. With η drawn from the posterior under any prior π of σ and τ, the mean of
L(σ, τ | η) / ∫ L(σ, τ | η) π is proportional to the likelihood, and owes nothing to π.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import random_stream
from quasarmix.processes.drw.kernels.state import LN_SIGMA
from quasarmix.processes.drw.kernels.surface import write_log_likelihoods
from .kernels.layout import FIRST_LN_AMPLITUDE, FIRST_LN_TAU, LAG, LAST_LN_AMPLITUDE, LAST_LN_TAU
from .resampling import Resampled, StoredCurve, resampled
from .sample import Surface

# Odd, so that every other node makes a coarser table of the same box.
TABLE_SHAPE = (33, 21)
_DRAWS = 64
# A likelihood is taken to be at least e to this power, so that its logarithm stays finite.
_LOWEST_LOG = -690.0

# A rough scan first finds the box. It spans this many posterior standard deviations each way.
_SCAN_RADIUS = 13.0
_SCAN_SHAPE = (25, 25)
_SCAN_DRAWS = 8
_TRIAL_LAGS = 12
# The box leaves out margins where the likelihood changes by less than the sum of these shares: the
# first of its peak, and the second of its value at the edge.
_FLOOR = math.exp(-16.0)
_FLATNESS = 2e-3


def tabulate_likelihood(
    curve: StoredCurve, outliers: Mapping[str, Any], seed: int | None
) -> Surface:
    """Return the table of a curve. `outliers` is as for `resampled`."""
    epochs = curve.dataset.whole
    rng = random_stream(seed, epochs.object_id, epochs.band, "likelihood")
    draws = resampled(curve, outliers, _DRAWS, rng)
    sigma = draws.sigma.ravel()
    tau = draws.tau.ravel()

    scan_box = _scan_box(epochs.time, sigma, tau)
    scan = _likelihoods(draws, scan_box, _SCAN_SHAPE, _SCAN_DRAWS).sum(axis=-1)
    box = _trimmed(scan_box, scan)

    # With nothing to average over, every draw gives the same table.
    by_half = _likelihoods(draws, box, TABLE_SHAPE, 1 if draws.has_no_nuisance else _DRAWS)
    of_all_lanes = by_half.mean(axis=-1)
    of_half_the_lanes = by_half[..., 0]
    return Surface(
        box=box,
        log_likelihood=np.log(of_all_lanes / of_all_lanes.max()).astype(np.float32),
        half_excess=np.log(np.maximum(of_half_the_lanes / of_all_lanes, 0.01)).astype(np.float16),
        estimate=np.log([median(sigma), median(tau)]),
    )


def _likelihoods(draws: Resampled, box: Floats, shape: tuple[int, int], count: int) -> Floats:
    """Return the sums over `count` or more draws, of shape (row, column, half of the lanes)."""
    rows, columns = shape
    ln_taus = np.linspace(box[FIRST_LN_TAU], box[LAST_LN_TAU], rows)
    ln_amplitudes = np.linspace(box[FIRST_LN_AMPLITUDE], box[LAST_LN_AMPLITUDE], columns)

    lanes = draws.sigma.shape[1]
    snapshots = draws.snapshots[: math.ceil(count / lanes)]
    precision = snapshots[0].chains.state.dtype
    logs = np.empty((len(snapshots), rows * columns, lanes), precision)
    for snapshot, sigma, out in zip(snapshots, draws.sigma, logs, strict=False):
        # The kernel works in its own unit of σ, but the table is in the data's.
        ln_unit = np.log(sigma) - snapshot.draws[LN_SIGMA]
        write_log_likelihoods(
            snapshot.curve,
            draws.problem.prior,
            snapshot.chains,
            ln_unit[None].astype(precision),
            box[LAG],
            ln_taus,
            ln_amplitudes,
            out,
        )

    by_lane = np.exp(np.maximum(logs - logs.max(), _LOWEST_LOG), dtype=np.float64).sum(axis=0)
    is_in_half = np.repeat(np.eye(2), lanes // 2, axis=0)
    return (by_lane @ is_in_half).reshape(rows, columns, 2)


def _scan_box(time: Floats, sigma: Floats, tau: Floats) -> Floats:
    """Return a box that is too large, with the lag over which the amplitude is best measured."""
    gaps = np.diff(time)
    gaps = gaps[gaps > 0]
    baseline = time[-1] - time[0]
    both_ways = _SCAN_RADIUS * np.array([-1.0, 1.0])

    lags = np.geomspace(median(gaps), baseline, _TRIAL_LAGS)
    ln_amplitudes = np.log(sigma) + 0.5 * np.log(-tau * np.expm1(-lags[:, None] / tau))
    best = ln_amplitudes.std(axis=1).argmin()
    ln_amplitude_range = median(ln_amplitudes[best]) + ln_amplitudes[best].std() * both_ways

    # Beyond these the curve is white noise, or a random walk without damping.
    lowest_ln_tau = np.clip(math.log(gaps.min()) - 3, -8, -2)
    highest_ln_tau = max(math.log(baseline) + 6, 12)
    ln_tau_range = median(np.log(tau)) + np.log(tau).std() * both_ways
    ln_tau_range = np.clip(ln_tau_range, lowest_ln_tau, highest_ln_tau)
    return np.array([*ln_tau_range, *ln_amplitude_range, lags[best]])


def _trimmed(box: Floats, likelihood: Floats) -> Floats:
    """Move each side of the box in, as far as the likelihood stays what it is at that side."""
    likelihood = likelihood / likelihood.max()
    ln_tau_range = _trimmed_range(box[FIRST_LN_TAU], box[LAST_LN_TAU], likelihood)
    ln_amplitude_range = _trimmed_range(
        box[FIRST_LN_AMPLITUDE], box[LAST_LN_AMPLITUDE], likelihood.T
    )
    return np.array([*ln_tau_range, *ln_amplitude_range, box[LAG]])


def _trimmed_range(first: float, last: float, rows: Floats) -> tuple[float, float]:
    nodes = np.linspace(first, last, len(rows))
    return nodes[_flat_margin(rows)], nodes[-1 - _flat_margin(rows[::-1])]


def _flat_margin(rows: Floats) -> int:
    """Return how many of the first rows can be dropped, as the next is still like the first."""
    change = np.abs(rows - rows[0]).max(axis=1)
    differs = change > _FLOOR + _FLATNESS * rows[0].max()
    return max(int(differs.argmax()) - 1, 0)
