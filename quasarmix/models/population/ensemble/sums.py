"""What each light curve and each object adds to an ensemble, as means over its pairs of epochs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.inference import CurveFit, Replicas, as_sampled, dataset_of
from quasarmix.signals import PairBins

# Epochs in different bands count as simultaneous if they are this many days apart, or less.
_SAME_NIGHT = 0.5
_FEWEST_SHARED_NIGHTS = 2


class BandEpochs(NamedTuple):
    """One band's epochs, without the outliers and the very noisy ones."""

    band: str
    time: Floats
    value: Floats
    #: The squares of the errors as they were stated.
    variance: Floats
    #: What `_noise_sums` gives.
    noise_sums: Floats


class PairMeans(NamedTuple):
    """One curve's pairs. Each array has a value for every bin of lag, which is 0 if it is empty."""

    pairs: Floats
    lag: Floats
    square_difference: Floats
    #: The part of that which the stated errors should give.
    stated_noise: Floats


def bands_of(fit: CurveFit) -> Iterator[BandEpochs]:
    """Yield the epochs that a fit sampled, band by band."""
    used = Replicas(fit).epochs
    sampled = as_sampled(fit)
    dataset = dataset_of(sampled)
    error = dataset.whole.error[used.is_used]
    # A joint fit has put every band on one scale. This stretches each back onto its own.
    stretches = error / sampled.light_curve.error[used.is_used]
    bands = np.array([lc.band for lc in dataset.curves])[dataset.in_curve][used.is_used]
    process = fit.settings.process
    medians = {name: np.median(fit.posterior[name], keepdims=True) for name in process.names}

    for band in dict.fromkeys(bands.tolist()):
        is_own = bands == band
        stretch = np.median(stretches[is_own])
        time = used.time[is_own]
        value = stretch * used.value[is_own]
        variance = error[is_own] ** 2
        lags = np.array([time[1:-1] - time[:-2], time[2:] - time[1:-1], time[2:] - time[:-2]])
        signal = (stretch * process.structure_function(medians, lags)) ** 2
        yield BandEpochs(band, time, value, variance, _noise_sums(value, variance, signal))


def _noise_sums(value: Floats, variance: Floats, signal: Floats) -> Floats:
    """Return two sums, whose ratio estimates the true noise variance over the stated one.

    An epoch's error enters the step before it and the step after it with opposite signs, so

        E[step before × step after] = c − true noise variance.

    The source's own part c is nearly zero over short gaps, and these get the most weight. `signal`
    has the fit's SF² over the gap before, the gap after and both, which gives c and the weights.
    """
    before, after, both = signal
    steps = np.diff(value)
    noise = (both - before - after) / 2 - steps[:-1] * steps[1:]
    stated = variance[1:-1]
    spread = (before + variance[:-2] + stated) * (after + stated + variance[2:]) + stated**2
    return np.array([np.sum(noise * stated / spread), np.sum(stated**2 / spread)])


def pair_means(epochs: BandEpochs, edges: Floats, dilation: float) -> PairMeans:
    """Return the means in bins of the lag over `dilation`, which is 1 + z in the rest frame."""
    bins = PairBins(epochs.time / dilation, edges, fewest_pairs=1)
    means = np.zeros((len(PairMeans._fields), len(edges) - 1))
    means[:, bins.kept] = PairMeans(
        pairs=bins.pairs.astype(float),
        lag=bins.lag,
        square_difference=bins.mean_square_difference(epochs.value),
        stated_noise=bins.mean_of_sum(epochs.variance),
    )
    return PairMeans(*means)


def cross_products(
    curves: Sequence[BandEpochs], reference: str, edges: Floats, dilation: float
) -> dict[str, Floats]:
    """Return each band's mean of Δband Δothers, and of Δreference Δothers, of shape (2, bin).

    "Others" is the sum of the object's remaining bands, and Δ is a change between two nights on
    which all were observed. The bands' noise is independent, so it adds nothing to these means.
    An empty bin has NaN, and an object with fewer than three bands gives nothing.
    """
    by_band = {curve.band: curve for curve in curves}
    if len(by_band) < 3 or reference not in by_band:
        return {}
    time = by_band[reference].time
    nearest = {band: _nearest(curve.time, time) for band, curve in by_band.items()}
    gaps = [np.abs(by_band[band].time[places] - time) for band, places in nearest.items()]
    is_shared = np.max(gaps, axis=0) <= _SAME_NIGHT
    if is_shared.sum() < _FEWEST_SHARED_NIGHTS:
        return {}

    bins = PairBins(time[is_shared] / dilation, edges, fewest_pairs=1)
    values = {band: by_band[band].value[places[is_shared]] for band, places in nearest.items()}
    of_reference = values.pop(reference)
    total = np.sum(list(values.values()), axis=0)
    products = {}
    for band, own in values.items():
        products[band] = np.full((2, len(edges) - 1), np.nan)
        for row, value in enumerate((own, of_reference)):
            products[band][row, bins.kept] = bins.mean_product_of_differences(value, total - own)
    return products


def _nearest(times: Floats, wanted: Floats) -> Ints:
    """Return the position among the sorted `times` that is nearest to each of those `wanted`."""
    midpoints = (times[:-1] + times[1:]) / 2
    return midpoints.searchsorted(wanted)
