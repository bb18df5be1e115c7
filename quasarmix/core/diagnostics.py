"""Rank-normalised split R-hat, and bulk and tail effective sample size.

The method is that of Vehtari et al. (2021), doi:10.1214/20-BA1221. The results agree with
ArviZ's, which take longer than a whole fit of a short light curve.
"""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .compiled.jit import kernel, part

_FEWEST_DRAWS = 4
# A nuisance that explains less than this share of a variance could not spoil an ESS of 400.
_SLIGHT_SHARE = 0.02
# Lags are summed directly, which is quickest for chains that mix. A chain still correlated
# after this many has an effective size of about one, and more lags would take quadratic time.
_MOST_LAGS = 5000


class Convergence(NamedTuple):
    """Diagnostics of one parameter."""

    rhat: float
    ess_bulk: float
    ess_tail: float


def convergence(draws: Floats, lanes_per_chain: int = 1) -> Convergence:
    """Diagnose draws of shape (chain, draw). NaN if they are too few, constant or not finite.

    A chain may be several independent lanes from one start, one after another. The ESS is then that
    of the lanes. R-hat is the nested one of Margossian et al. (2024), which
    compares whole chains, since a short lane strays from the mean by chance alone. It is still
    split, into the earlier and the later draws of a chain's lanes.

    Examples
    --------
    >>> draws = np.random.default_rng(1).normal(size=(4, 1000))
    >>> convergence(draws).rhat < 1.01
    True
    """
    draws = np.ascontiguousarray(draws, dtype=np.float64)
    draws = draws.reshape(len(draws) * lanes_per_chain, -1)
    if draws.shape[1] < _FEWEST_DRAWS:
        return Convergence(math.nan, math.nan, math.nan)
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    order = np.argsort(halves, axis=None)
    if not -math.inf < halves.flat[order[0]] < halves.flat[order[-1]] < math.inf:
        return Convergence(math.nan, math.nan, math.nan)
    scores = _normal_scores(halves.size)
    return Convergence(*_split_diagnostics(halves, order, scores, lanes_per_chain))


def ess_allowed_by(nuisance: Floats, draws: Floats, lanes_per_chain: int) -> float:
    """Return the largest ESS that `draws` can have, given how slowly a nuisance parameter mixes.

    If their logarithms have the correlation ρ, a share ρ² of the variance of `draws` moves only
    with the nuisance. The limit is then its ESS over ρ². Short lanes cannot show so slow a part by
    their own autocorrelation.
    """
    first = np.log(nuisance.ravel())
    second = np.log(draws.ravel())
    first -= first.sum() / first.size
    second -= second.sum() / second.size
    shared = (first @ second) ** 2
    total = (first @ first) * (second @ second)
    if not shared > _SLIGHT_SHARE * total:
        return math.inf
    return float(convergence(nuisance, lanes_per_chain).ess_bulk * total / shared)


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> Floats:
    """Blom's scores for the ranks 1, 1.5, 2, ..., count; ties share their mean rank."""
    quantile = NormalDist().inv_cdf
    lower = [quantile((1 + step / 2 - 3 / 8) / (count + 1 / 4)) for step in range(count)]
    return np.concatenate([lower, np.negative(lower[-2::-1])])


def autocorrelation(draws: Floats) -> Floats:
    """Return the autocorrelation of each chain at every lag, along the last axis."""
    count = draws.shape[-1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=-1, keepdims=True), n=2 * count)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[..., :count]
    variance = covariance[..., :1]
    return np.divide(covariance, variance, out=np.ones_like(covariance), where=variance > 0)


@part
def _centre(chains: Floats) -> tuple[float, float]:
    """Subtract each chain's mean; return the within-chain and the pooled variance."""
    count, length = chains.shape
    sum_of_means = sum_of_squared_means = within = 0.0
    for chain in range(count):
        mean = 0.0
        for draw in range(length):
            mean += chains[chain, draw]
        mean /= length
        for draw in range(length):
            chains[chain, draw] -= mean
            within += chains[chain, draw] * chains[chain, draw]
        sum_of_means += mean
        sum_of_squared_means += mean * mean
    between = (sum_of_squared_means - sum_of_means * sum_of_means / count) / (count - 1)
    return within / (count * (length - 1)), within / (count * length) + between


@part
def _correlation(centred: Floats, lag: int, within: float, pooled: float) -> float:
    """ρ(lag) = 1 − (variance within chains − their mean autocovariance) / pooled variance."""
    count, length = centred.shape
    total = 0.0
    for chain in range(count):
        for draw in range(length - lag):
            total += centred[chain, draw] * centred[chain, draw + lag]
    return 1.0 - (within - total / (count * length)) / pooled


@part
def _effective_size(chains: Floats) -> float:
    """Return the ESS, overwriting `chains`.

    ESS = N / (2 Σₖ Pₖ − 1), where Pₖ = ρ₂ₖ + ρ₂ₖ₊₁ is a pair of autocorrelations. As in Geyer's
    initial monotone sequence, the sum ends at the first negative pair, and no pair may exceed an
    earlier one.
    """
    within, pooled = _centre(chains)
    if not pooled > 0.0:
        return float(chains.size)
    even = 1.0
    odd = _correlation(chains, 1, within, pooled)
    total = 0.0
    smallest_pair = math.inf
    lag = 1
    while lag < min(chains.shape[1] - 3, _MOST_LAGS) and even + odd > 0.0:
        smallest_pair = min(smallest_pair, even + odd)
        total += smallest_pair
        even = _correlation(chains, lag + 1, within, pooled)
        odd = _correlation(chains, lag + 2, within, pooled)
        lag += 2
    last = even if even > 0.0 or even + odd >= 0.0 else 0.0
    autocorrelation_time = max(2.0 * total - 1.0 + last, 1.0 / math.log10(chains.size))
    return chains.size / autocorrelation_time


@part
def _rhat(values: Floats, count: int) -> float:
    """R-hat = √(pooled variance / variance within chains), of `count` chains laid end to end."""
    length = len(values) // count
    sum_of_means = sum_of_squared_means = sum_of_squares = 0.0
    for chain in range(count):
        total = 0.0
        for draw in range(chain * length, (chain + 1) * length):
            total += values[draw]
            sum_of_squares += values[draw] * values[draw]
        sum_of_means += total / length
        sum_of_squared_means += (total / length) ** 2
    between = (sum_of_squared_means - sum_of_means * sum_of_means / count) / (count - 1)
    within = (sum_of_squares - length * sum_of_squared_means) / (count * (length - 1))
    return math.sqrt((length - 1) / length + between / max(within, 0.0))


@part
def _write_scores(values: Floats, order: Ints, scores: Floats, out: Floats) -> None:
    """Replace values, visited in ascending `order`, by the normal scores of their ranks."""
    first = 0
    while first < len(order):
        last = first
        while last + 1 < len(order) and values[order[last + 1]] == values[order[first]]:
            last += 1
        for position in range(first, last + 1):
            out[order[position]] = scores[first + last]
        first = last + 1


@part
def _quantile(values: Floats, order: Ints, probability: float) -> float:
    """Interpolate between the two values, in ascending `order`, that lie about a quantile."""
    position = probability * (len(order) - 1)
    below = values[order[int(position)]]
    above = values[order[int(position) + 1]]
    return below + (position - int(position)) * (above - below)


@part
def _fold(values: Floats, order: Ints, folded: Floats, folded_order: Ints) -> None:
    """Write distances from the median, and their order, by merging the two sorted sides."""
    above = len(order) // 2
    below = above - 1
    median = 0.5 * (values[order[below]] + values[order[above]])
    for index in range(len(values)):
        folded[index] = abs(values[index] - median)
    for position in range(len(order)):
        if above == len(order) or (below >= 0 and folded[order[below]] < folded[order[above]]):
            folded_order[position] = order[below]
            below -= 1
        else:
            folded_order[position] = order[above]
            above += 1


@kernel
def _split_diagnostics(
    halves: Floats, order: Ints, scores: Floats, lanes_per_chain: int
) -> tuple[float, float, float]:
    """Return (R-hat, bulk ESS, tail ESS) of half-chains whose flat ascending order is `order`."""
    values = halves.reshape(halves.size)
    # Two views of one array, which holds each transformation of the draws in turn.
    flat = np.empty(halves.size)
    work = flat.reshape(halves.shape)

    _write_scores(values, order, scores, flat)
    half_chains = len(halves) // lanes_per_chain
    rhat = _rhat(flat, half_chains)
    ess_bulk = _effective_size(work)

    # Distances from the median show chains that agree in location but not in width.
    folded = np.empty(halves.size)
    folded_order = np.empty(halves.size, np.int64)
    _fold(values, order, folded, folded_order)
    _write_scores(folded, folded_order, scores, flat)
    rhat = max(rhat, _rhat(flat, half_chains))

    # The tail ESS is that of the indicators of lying below the 5% and the 95% quantiles.
    ess_tail = math.inf
    for probability in (0.05, 0.95):
        limit = _quantile(values, order, probability)
        for index in range(len(values)):
            flat[index] = 1.0 if values[index] <= limit else 0.0
        ess_tail = min(ess_tail, _effective_size(work))
    return rhat, ess_bulk, ess_tail
