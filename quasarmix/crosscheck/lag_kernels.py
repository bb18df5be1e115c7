"""The Gaussian-sum filter of `kernels`, for delayed curves.

Each state is white noise that has decayed at one rate aⱼ, or a level, which has the rate 0 and may
diffuse. Over a gap t their mean and covariance become

    mⱼ → dⱼ mⱼ,        Pⱼₖ → dⱼ dₖ (Pⱼₖ − P⁰ⱼₖ) + P⁰ⱼₖ + δⱼₖ qⱼ t,        dⱼ = exp(−aⱼ t),

where P⁰ is the covariance at the start. With so many states, branches cannot be compared by a
distance. The scales are sorted into a few classes instead, and a component stands for one history
of the classes of the last few epochs. Branches with the same history merge, keeping their mass,
mean and covariance. A larger `fineness` gives more classes, and longer histories.

Nothing here may be shared with the Gibbs samplers, since its purpose is to check them.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel
from quasarmix.core.compiled.lanes import WIDTH, maximum, sqrt
from .kernels import LOWEST_EXPONENT, table_of_scales
from .scales import blocks_needed, scales_of_block

# The scales α at which the second class begins, and the third if there is one.
_SECOND_CLASS = 2.5
_THIRD_CLASS = 20.0
_LONGEST_HISTORY = 6
# At fineness 1, a class with less than this share of all the weight joins the heaviest.
_LEAST_SHARE = 1e-4
# The columns of a table of classes: Σ w, Σ w/S and Σ w/S² over its scales, for S = P + αV.
_MASS, _FIRST, _SECOND = range(3)


class Delayed(NamedTuple):
    """The epochs in order of their shifted times, and the states. The first axis is the point's."""

    values: Floats
    noises: Floats
    #: The time from the previous epoch.
    gaps: Floats
    series: Ints
    #: a, q and P⁰, and the loadings of each series on the states.
    rates: Floats
    diffusions: Floats
    covariances: Floats
    loadings: Floats


class _Components(NamedTuple):
    """There is a place for every history. One that does not occur has no weight."""

    weight: Floats
    mean: Floats
    covariance: Floats


class _Branch(NamedTuple):
    """A component's weight, its innovation e, and its states' covariance p with the epoch."""

    weight: float
    innovation: float
    with_epoch: Floats


@kernel
def delayed_log_likelihoods(
    inputs: Delayed, thetas: Floats, nus: Floats, alpha: float, is_laplace: bool, fineness: float
) -> Floats:
    """Return ln L of each point. The other arguments are those of `filter_log_likelihoods`."""
    classes = 2 if fineness < 2.0 else 3
    histories = classes ** min(int(2.0 * fineness) + 1, _LONGEST_HISTORY)
    log_likelihoods = np.full(len(thetas), -math.inf)
    for point in range(len(thetas)):
        variance = np.abs(inputs.loadings[point]).max() ** 2 * inputs.covariances[point].max()
        scales, _ = table_of_scales(
            inputs.values[point],
            inputs.noises[point],
            variance,
            thetas[point],
            nus[point],
            alpha,
            is_laplace,
            fineness,
        )
        if scales.size:
            least_share = _LEAST_SHARE / fineness**3
            log_likelihoods[point] = _filter(inputs, point, scales, classes, histories, least_share)
    return log_likelihoods


@kernel
def _new_components(histories: int, states: int) -> _Components:
    return _Components(
        np.zeros(histories), np.zeros((histories, states)), np.zeros((histories, states, states))
    )


@kernel
def _filter(
    inputs: Delayed, point: int, scales: Floats, classes: int, histories: int, least_share: float
) -> float:
    states = inputs.rates.shape[1]
    present = _new_components(histories, states)
    following = _new_components(histories, states)
    present.weight[0] = 1.0
    for row in range(states):
        for column in range(states):
            present.covariance[0, row, column] = inputs.covariances[point, row, column]
    decay = np.empty(states)
    with_epoch = np.empty((histories, states))
    innovations = np.empty(histories)
    sums = np.empty((histories, classes, 3))
    ln_heights = np.empty(histories)

    log_likelihood = -0.5 * math.log(math.tau) * inputs.values.shape[1]
    for epoch in range(inputs.values.shape[1]):
        gap = inputs.gaps[point, epoch]
        for state in range(states):
            decay[state] = math.exp(-gap * inputs.rates[point, state])
        loading = inputs.loadings[point, inputs.series[point, epoch]]
        noise = inputs.noises[point, epoch]

        highest = -math.inf
        for history in range(histories):
            if present.weight[history] > 0.0:
                _cross_gap(inputs, point, gap, decay, present, history)
                mean, variance = _predict(present, history, loading, with_epoch[history])
                innovations[history] = inputs.values[point, epoch] - mean
                ln_height = _sum_scales(
                    scales, innovations[history], variance, noise, sums[history]
                )
                ln_heights[history] = ln_height + math.log(present.weight[history])
                highest = max(highest, ln_heights[history])

        total = 0.0
        for history in range(histories):
            if present.weight[history] > 0.0:
                present.weight[history] = math.exp(ln_heights[history] - highest)
                total += present.weight[history] * sums[history, :, _MASS].sum()
        log_likelihood += highest + math.log(total)
        if not math.isfinite(log_likelihood):
            return -math.inf

        for history in range(histories):
            weight = present.weight[history] / total
            present.weight[history] = 0.0
            if weight > 0.0:
                _join_light_classes(sums[history], least_share / weight)
                for kind in range(classes):
                    # The oldest epoch drops out of the history.
                    target = (history * classes + kind) % histories
                    branch = _Branch(weight, innovations[history], with_epoch[history])
                    _add_branch(present, history, branch, sums[history, kind], following, target)
        present, following = following, present
    return log_likelihood


@inlined
def _cross_gap(
    inputs: Delayed, point: int, gap: float, decay: Floats, components: _Components, history: int
) -> None:
    covariance = components.covariance
    for row in range(len(decay)):
        components.mean[history, row] *= decay[row]
        for column in range(len(decay)):
            # Written so that a level's small variance is never added to its wide prior's.
            kept = decay[row] * decay[column]
            renewed = (1.0 - kept) * inputs.covariances[point, row, column]
            covariance[history, row, column] = kept * covariance[history, row, column] + renewed
        covariance[history, row, row] += gap * inputs.diffusions[point, row]


@inlined
def _predict(
    components: _Components, history: int, loading: Floats, with_epoch: Floats
) -> tuple[float, float]:
    """Return the latent value's mean and variance, and write its covariance with the states."""
    mean = 0.0
    variance = 0.0
    for row in range(len(loading)):
        covariance = 0.0
        for column in range(len(loading)):
            covariance += components.covariance[history, row, column] * loading[column]
        with_epoch[row] = covariance
        mean += loading[row] * components.mean[history, row]
        variance += loading[row] * covariance
    return mean, max(variance, 0.0)


@inlined
def _sum_scales(
    scales: Floats, innovation: float, variance: float, noise: float, sums: Floats
) -> float:
    """Fill a table of classes with w N(e; P + αV), less the ln factor that is returned."""
    square = innovation * innovation
    blocks = blocks_needed(scales, (square + variance) / noise)
    highest = -math.inf
    for block in range(blocks):
        alpha, ln_weight = scales_of_block(scales, block, blocks)
        exponent = ln_weight - 0.5 * square / (variance + alpha * noise)
        for lane in range(WIDTH):
            highest = max(highest, exponent[lane])

    for kind in range(len(sums)):
        for column in range(3):
            sums[kind, column] = 0.0
    for block in range(blocks):
        alpha, ln_weight = scales_of_block(scales, block, blocks)
        precision = 1.0 / (variance + alpha * noise)
        exponent = maximum(ln_weight - 0.5 * square * precision - highest, LOWEST_EXPONENT)
        mass = sqrt(precision) * exp(exponent)
        for lane in range(WIDTH):
            kind = int(alpha[lane] > _SECOND_CLASS)
            if alpha[lane] > _THIRD_CLASS:
                kind = len(sums) - 1
            sums[kind, _MASS] += mass[lane]
            sums[kind, _FIRST] += mass[lane] * precision[lane]
            sums[kind, _SECOND] += mass[lane] * precision[lane] * precision[lane]
    return highest


@inlined
def _join_light_classes(sums: Floats, least_mass: float) -> None:
    heaviest = sums[:, _MASS].argmax()
    for kind in range(len(sums)):
        if kind != heaviest and sums[kind, _MASS] < least_mass:
            for column in range(3):
                sums[heaviest, column] += sums[kind, column]
                sums[kind, column] = 0.0


@inlined
def _add_branch(
    source: _Components,
    history: int,
    branch: _Branch,
    sums: Floats,
    merged: _Components,
    target: int,
) -> None:
    """Merge a component, updated under one class of scales, into another.

    With ⟨·⟩ for the mean over those scales, and p for the states' covariance with the epoch,

        m → m + p e ⟨1/S⟩,        P → P − p pᵀ (⟨1/S⟩ − e² (⟨1/S²⟩ − ⟨1/S⟩²)).
    """
    weight = branch.weight * sums[_MASS]
    if not weight > 0.0:
        return
    precision = sums[_FIRST] / sums[_MASS]
    spread = sums[_SECOND] / sums[_MASS] - precision * precision
    shrinkage = precision - branch.innovation**2 * spread
    gain = branch.innovation * precision

    is_first = merged.weight[target] == 0.0
    merged.weight[target] += weight
    share = weight / merged.weight[target]
    with_epoch = branch.with_epoch
    states = len(with_epoch)
    # The mean is needed as it was, so it moves last.
    for row in range(states):
        offset = source.mean[history, row] + gain * with_epoch[row] - merged.mean[target, row]
        for column in range(states):
            own = source.covariance[history, row, column]
            own -= shrinkage * with_epoch[row] * with_epoch[column]
            if not is_first:
                other = source.mean[history, column] + gain * with_epoch[column]
                apart = share * offset * (other - merged.mean[target, column])
                own = share * own + (1.0 - share) * (merged.covariance[target, row, column] + apart)
            merged.covariance[target, row, column] = own
    for row in range(states):
        own = source.mean[history, row] + gain * with_epoch[row]
        merged.mean[target, row] = share * own + (1.0 - share) * merged.mean[target, row]
