"""Random paths of delayed curves, from the same states as the filter has."""

from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from .design import LEVEL_SD
from .standard import Standard

if TYPE_CHECKING:
    from .kernels.system import System


def _drift_matrix(rates: Floats) -> Floats:
    """Return the F of `kernels.cascade`."""
    return -2 * np.tril(np.sqrt(np.outer(rates, rates)), -1) - np.diag(rates)


def window_loadings(
    tau: float, tau_short: float, rises: Floats, falls: Floats
) -> tuple[Floats, Floats]:
    """Return the rates of a cascade, and the loadings of the source seen through each window.

    A time of 0 stands for no filter. `kernels.cascade.add_filtered` has the equations.
    """
    ahead = 1 / rises[rises > 0]
    behind = 1 / falls[falls > 0]
    smooth = [1 / tau_short] if tau_short else []
    rates = np.concatenate([ahead, [1 / tau], smooth, behind])
    drift = _drift_matrix(rates)
    identity = np.eye(len(rates))

    # Smoothing commutes with a window, so it is applied last, where it needs only the past.
    source = identity[len(ahead)]
    loadings = []
    for rise, fall in zip(rises, falls, strict=True):
        of_future = np.linalg.solve(identity - rise * drift.T, source)
        of_past = np.linalg.solve(identity - fall * drift, source)
        window = (rise * of_future + fall * of_past) / (rise + fall) if rise + fall else source
        loadings.append(np.linalg.solve(identity - tau_short * drift, window))
    return rates, np.array(loadings)


def cascade_path(rates: Floats, times: Floats, rng: np.random.Generator) -> Floats:
    """Draw the states of a cascade at times in any order, with the shape (time, state)."""
    from scipy.linalg import expm

    order = np.argsort(times, kind="stable")
    transitions = expm(np.diff(times[order])[:, None, None] * _drift_matrix(rates))
    # The noise over a gap has the covariance I − AAᵀ, which is nearly singular if the gap is short.
    covariances = np.eye(len(rates)) - transitions @ transitions.swapaxes(1, 2)
    variances, axes = np.linalg.eigh(covariances)
    normals = np.sqrt(np.maximum(variances, 0.0)) * rng.standard_normal(variances.shape)
    noise = np.einsum("tij,tj->ti", axes, normals)

    states = np.empty((len(times), len(rates)))
    states[order[0]] = rng.standard_normal(len(rates))
    for step, transition in enumerate(transitions):
        states[order[step + 1]] = transition @ states[order[step]] + noise[step]
    return states


def prior_values(system: "System", epochs: Standard, rng: np.random.Generator) -> Floats:
    """Draw the epochs' values without errors in each lane of a system, as (epoch, lane)."""
    curve = epochs.curve
    series = epochs.series
    curve_count = len(system.shifts)
    values = np.empty((len(series), system.shifts.shape[1]))
    for lane in range(values.shape[1]):
        shifted = epochs.time - system.shifts[curve, lane]
        states = cascade_path(system.cascade.rates[:, lane], shifted, rng)
        of_source = (states * system.loadings[series, :, lane]).sum(axis=1)

        constants = rng.standard_normal(curve_count)
        mean = constants[0]
        levels = constants[curve]
        for number in np.flatnonzero(system.has_drift):
            rate = system.level_rates[[number], lane]
            levels[curve == number] = cascade_path(rate, shifted[curve == number], rng)[:, 0]
        offsets = rng.standard_normal(len(system.gains))
        offsets[:curve_count] = 0.0
        of_level = np.where(curve == 0, 0.0, LEVEL_SD * system.gains[series, lane] * levels)
        of_mean = system.mean_loadings[series, lane] * np.where(curve == 0, levels, mean)
        values[:, lane] = of_source + of_mean + of_level + LEVEL_SD * offsets[series]
    return values
