"""The general filter serves a process that it has not met: three coupled states and two others."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal

from quasarmix.core.compiled.jit import implements, kernel
from quasarmix.core.compiled.lanes import WIDE, filled, load_wide, store
from quasarmix.core.compiled.random import new_wide_streams
from quasarmix.mixture import RobustSettings
from quasarmix.mixture.lane_kernels import tail_of
from quasarmix.processes.state_space.kernels import system as general
from quasarmix.processes.state_space.kernels.kalman import filter_curve, new_filter
from quasarmix.processes.state_space.kernels.smoother import smooth_curve, update_outliers
from quasarmix.processes.state_space.kernels.system import Sizes


class Tabulated(NamedTuple):
    """Each array has the shape (epoch, element, lane)."""

    transitions: np.ndarray
    decays: np.ndarray
    loadings: np.ndarray
    values_and_variances: np.ndarray


@implements(general.sizes_of, Tabulated)
def sizes_of(system):
    return Sizes(3, system.loadings.shape[1])


@implements(general.write_step, Tabulated)
def write_step(system, epoch, step):
    for row in range(len(step.transition)):
        store(step.transition, row, load_wide(system.transitions[epoch], row))
    for row in range(len(step.loading)):
        store(step.decay, row, load_wide(system.decays[epoch], row))
        store(step.loading, row, load_wide(system.loadings[epoch], row))
    data = system.values_and_variances[epoch]
    return load_wide(data, 0), load_wide(data, 1)


@kernel
def filter_and_smooth(system, work, out):
    store(out, 0, filter_curve(system, work, True))
    smooth_curve(system, work)


@kernel
def likelihood_changes(streams, system, law, work, out):
    """Store the change in ln L that an update of the outliers reports, and the true one."""
    before = filter_curve(system, work, True)
    tail = tail_of(law, filled(before, 0.0), filled(before, 3.0))
    change, _ = update_outliers(streams, system, law, tail, work)
    store(out, 0, change)
    store(out, 1, filter_curve(system, work, True) - before)


def test_it_matches_a_dense_matrix():
    rng = np.random.default_rng(1)
    count = 25
    times = np.sort(rng.uniform(0, 20, count))
    # A drift whose symmetric part is negative keeps the states' covariance at I.
    mixing = rng.normal(size=(3, 3))
    drift = block_diag(mixing - mixing.T - 0.2 * mixing @ mixing.T, -0.1, 0.0)
    steps = expm(np.diff(times, prepend=times[0])[:, None, None] * drift)
    loadings = rng.normal(size=(count, 5))
    value = rng.normal(size=count)
    variance = rng.uniform(0.01, 1, count)

    dense = np.diag(variance)
    for later, earlier in zip(*np.tril_indices(count), strict=True):
        carried = expm((times[later] - times[earlier]) * drift)
        dense[later, earlier] += loadings[later] @ carried @ loadings[earlier]
        dense[earlier, later] = dense[later, earlier]

    arrays = (
        steps[:, :3, :3].reshape(count, 9),
        np.diagonal(steps, axis1=1, axis2=2),
        loadings,
        np.c_[value, variance],
    )
    system = Tabulated(*(each[..., None].repeat(WIDE, axis=2) for each in arrays))
    work = new_filter(Sizes(3, 5), count)
    out = np.empty(WIDE)
    filter_and_smooth(system, work, out)

    expected = multivariate_normal.logpdf(value, cov=dense) + count / 2 * np.log(2 * np.pi)
    assert out == pytest.approx(expected)
    precision = np.linalg.inv(dense)
    assert work.residuals[:, 0] == pytest.approx(precision @ value / np.diag(precision))
    assert work.variances[:, 0] == pytest.approx(1 / np.diag(precision) - variance)

    out = np.empty((2, WIDE))
    likelihood_changes(new_wide_streams(rng), system, RobustSettings().law(count), work, out)
    assert out[0] == pytest.approx(out[1]) and out[0].std() > 0.5
