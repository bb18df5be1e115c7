"""The data's own structure function and spectrum, beside what a fit predicts for those estimates.

An estimate from one light curve scatters widely about the truth, and gaps and noise bias it. So the
prediction is made by simulation: each replica is a new curve at the same times, from one posterior
draw, and it goes through the same estimate as the data.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Bools, Floats, as_days
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import outliers_of
from quasarmix.core.registry import require_simultaneous
from quasarmix.core.units import DAYS, set_unit
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import GROSS_ERROR, inlying_errors
from quasarmix.signals import PairBins, SpectrumBins, cadence, lag_edges
from .dataset import check_curve
from .result import CurveFit, as_sampled

if TYPE_CHECKING:
    from astropy.table import Table

# Pairs have equal weight, so one epoch with a huge error would swamp every bin.
_MOST_MEDIAN_ERRORS = 5.0
# A long curve gets fewer replicas, so that together they have about this many epochs.
_MOST_REPLICAS = 400
_FEWEST_REPLICAS = 24
_EPOCHS_OF_ALL_REPLICAS = 2 * 10**6


class Estimate(NamedTuple):
    """An estimate in bins of lag or of frequency."""

    #: The lag or the frequency of each bin.
    place: Floats
    of_data: Floats
    #: Of shape (replica, bin).
    of_replicas: Floats
    #: Each used epoch's error variance in the replicas, with the error model's tails.
    noise_variance: Floats


class UsedEpochs:
    """The epochs of a curve that an estimate uses, which are all but the poor ones."""

    def __init__(self, lc: LightCurve, noise_variance: Floats, is_outlying: Bools) -> None:
        limit = _MOST_MEDIAN_ERRORS**2 * np.median(noise_variance)
        self.is_imprecise = ~is_outlying & (noise_variance > limit)
        self.is_used = ~(is_outlying | self.is_imprecise)
        self.time = lc.time[self.is_used]
        self.value = lc.value[self.is_used]
        self.noise_variance = noise_variance[self.is_used]


class Replicas:
    """Estimates from the epochs that a fit sampled, and from simulations of them."""

    def __init__(self, fit: CurveFit) -> None:
        self._fit = as_sampled(fit)
        lc = self._fit.light_curve
        if fit.settings.law(len(lc)).all_outliers:
            is_outlying = np.abs(fit.residuals().standardised) > GROSS_ERROR
        else:
            is_outlying = outliers_of(self._fit)
        self.epochs = UsedEpochs(lc, self._fit._dataset.noise_variance(fit.posterior), is_outlying)

        count = min(max(_EPOCHS_OF_ALL_REPLICAS // len(lc), _FEWEST_REPLICAS), _MOST_REPLICAS)
        self._draws = evenly_thinned(fit.posterior, count)

    def median_of(self, function: Callable[[Posterior, Floats], Floats], places: Floats) -> Floats:
        """Return the median of a process's `function` at `places`, over the replicas' draws."""
        columns = {name: values[:, None] for name, values in self._draws.items()}
        return np.median(function(columns, places), axis=0)

    def structure_function(self, pairs: PairBins) -> Estimate:
        """Estimate the rms difference in the bins of `pairs`, which are of the used epochs."""
        return self._estimate(pairs.lag, lambda value: np.sqrt(pairs.mean_square_difference(value)))

    def power_spectrum(self) -> Estimate:
        time = self.epochs.time
        if not len(time) or time[0] == time[-1]:
            return self._estimate(np.empty(0), lambda value: np.empty(0))
        bins = SpectrumBins(time, cadence(self._fit.light_curve))
        return self._estimate(bins.frequency, bins.power)

    def _estimate(self, place: Floats, estimator: Callable[[Floats], Floats]) -> Estimate:
        fit = self._fit
        settings = fit.settings
        epochs = self.epochs
        alpha = settings.law(len(fit.light_curve)).alpha
        rng = random_stream(settings.seed, "replicas")
        count = len(self._draws["tau"])
        spread = self._residual_spread(rng)[epochs.is_used]

        rows = []
        noise_variance = np.zeros(len(epochs.time))
        for number in range(count):
            draw = {name: values[number] for name, values in self._draws.items()}
            variance = fit._dataset.noise_variance(draw)[epochs.is_used]
            errors = inlying_errors(rng, spread, settings.errors, alpha, draw)
            path = settings.process.path(draw, epochs.time, rng)
            rows.append(estimator(path + np.sqrt(variance) * errors))
            noise_variance += variance * (errors @ errors) / (max(len(errors), 1) * count)
        return Estimate(place, estimator(epochs.value), np.array(rows), noise_variance)

    def _residual_spread(self, rng: np.random.Generator) -> Floats:
        """Return the sd, in errors, of the residual by which each epoch was judged an outlier."""
        fit = self._fit
        problem = fit._dataset.problem(fit.settings)
        draw = evenly_thinned(self._draws, 1)
        # Under Student's t errors that is the one-step residual.
        use_future = "theta" in draw
        (some,) = problem.predictions(draw, fit.outlier_probability, rng, use_future=use_future)
        return np.sqrt(1 + some.variance / some.stated)[:, 0]


def evenly_thinned(posterior: Posterior, count: int) -> Posterior:
    """Return at most `count` draws from all the chains, in one row."""
    available = posterior["tau"].size
    places = np.linspace(0, available - 1, min(count, available)).astype(int)
    return {name: values.ravel()[places] for name, values in posterior.items()}


def structure_function_of_curve(source: LightCurve | CurveFit, bins: Any) -> "Table":
    """Do the work of `quasarmix.structure_function` for one light curve, or for its fit."""
    from astropy.table import Table

    if isinstance(source, CurveFit):
        require_simultaneous(source.settings, "a structure function")
        replicas = Replicas(source)
        pairs = PairBins(replicas.epochs.time, _edges(bins, as_sampled(source).light_curve))
        estimate = replicas.structure_function(pairs)
        columns = _columns(pairs, estimate.of_data, estimate.noise_variance)
        columns["model"] = replicas.median_of(source.settings.process.structure_function, pairs.lag)
        for suffix, share in (("", 0.5), ("_lo", 0.16), ("_hi", 0.84)):
            columns[f"expected{suffix}"] = np.quantile(estimate.of_replicas, share, axis=0)
        unit = source.light_curve.unit
    else:
        epochs = _without_spikes(source)
        pairs = PairBins(epochs.time, _edges(bins, source))
        observed = np.sqrt(pairs.mean_square_difference(epochs.value))
        columns = _columns(pairs, observed, epochs.noise_variance)
        unit = source.unit
    return with_units_of_structure_function(Table(columns, meta={"unit": unit}))


def with_units_of_structure_function(table: "Table") -> "Table":
    """Give the lags their unit, and the rms differences the ``unit`` in the table's metadata."""
    differences = ("sf", "observed", "noise", "model", "expected")
    names = table.colnames
    set_unit(table, [name for name in names if name.startswith("lag")], DAYS)
    set_unit(table, [name for name in names if name.startswith(differences)], table.meta["unit"])
    return table


def _without_spikes(lc: LightCurve) -> UsedEpochs:
    from quasarmix.signals import is_spike

    check_curve(lc, min_epochs=2)
    return UsedEpochs(lc, lc.error**2, is_spike(lc.value.copy(), lc.error.copy()))


def _edges(bins: Any, lc: LightCurve) -> Floats:
    return lag_edges(lc.time) if bins is None else checked_lag_edges(bins)


def checked_lag_edges(bins: Any) -> Floats:
    """Return the caller's edges of the bins of lag."""
    edges = as_days("bins", bins) if np.ndim(bins) == 1 else np.empty(0)
    if len(edges) < 2 or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise QuasarmixError(f"bins must be two or more rising lags in days, not {bins!r}")
    return edges


def _columns(pairs: PairBins, observed: Floats, noise_variance: Floats) -> dict[str, Any]:
    noise = np.sqrt(pairs.mean_of_sum(noise_variance))
    return {
        "lag": pairs.lag,
        "lag_min": pairs.lower,
        "lag_max": pairs.upper,
        "n_pairs": pairs.pairs,
        "sf": np.sqrt(np.maximum(observed**2 - noise**2, 0.0)),
        "observed": observed,
        "noise": noise,
    }
