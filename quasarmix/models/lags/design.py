"""The coordinates that a fit of lags samples, with their priors and their names.

A curve is one band, line or image, and the first is the reference. A series is one instrument's
part of a curve. Values are in the kernels' units, in which each curve has a scatter of about 1.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import Posterior
from .settings import SHARP, SKEWED, SYMMETRIC, LagSettings

#: The first rows of a point.
LN_SIGMA, LN_TAU = range(2)
#: The row of a coordinate that a model does not have.
ABSENT = -1
#: The width of the prior of each level and offset, in scatters of the curve.
LEVEL_SD = 100.0

_LN10 = math.log(10.0)


class Normal(NamedTuple):
    """The prior of a coordinate. Most coordinates are logarithms."""

    mean: float
    sd: float


#: Of ln of an echo's amplitude over the reference's, in scatters of each if they are flux.
AMPLITUDE_PRIOR = Normal(0.0, 1.0)
#: Of ln of how far a level drifts over its curve's baseline, in scatters.
DRIFT_PRIOR = Normal(math.log(0.3), 0.75 * _LN10)
#: Of ln of each time of a skewed window, over √(lag² + cadence²).
WIDTH_PRIOR = Normal(math.log(0.25), 0.4 * _LN10)
#: Of ln of the time of the symmetric window, in cadences.
SMOOTHING_PRIOR = Normal(math.log(2.0), 0.5 * _LN10)
#: Of the logit of the share of a curve that has passed through that window.
SHARE_PRIOR = Normal(0.0, 2.0)
#: Of ln ``tau_short`` in days, which must also be below τ.
TAU_SHORT_PRIOR = Normal(math.log(10.0), _LN10)


class Curve(NamedTuple):
    """One band, line or image."""

    #: As a user knows it, and as it ends the names of its parameters.
    name: str
    suffix: str
    unit: str
    #: Its first instrument records ``centre + scale * value``.
    centre: float
    scale: float
    baseline: float
    cadence: float
    #: The prior of ln of its amplitude over the reference's, or None if they are the same.
    amplitude: Normal | None


class Series(NamedTuple):
    """One instrument's part of a curve."""

    curve: int
    suffix: str
    unit: str
    centre: float
    scale: float
    median_error: float
    #: The prior of ln of its gain against the curve's first instrument, or None if that is 1.
    gain: Normal | None


class Coordinate(NamedTuple):
    """One row of a point."""

    #: The field of `Rows` that finds it, and its place in that field if that is an array.
    quantity: str
    place: int | None
    #: The curve that it belongs to. Those of the source go with the reference.
    curve: int
    #: Its name in the posterior, where it is mostly ``factor * exp(coordinate)``. The coordinate
    #: of a lag is the peak of the transfer function, which the data fix better than its centroid.
    name: str
    prior: Normal
    factor: float = 1.0


class Rows(NamedTuple):
    """Where a point has each quantity, for the kernels."""

    coupled_states: int
    #: The levels and offsets that are states too.
    level_states: int
    source_state: int
    tau_short: int
    smoothing: int
    #: For each curve.
    lag: Ints
    amplitude: Ints
    smoothed_share: Ints
    rise: Ints
    fall: Ints
    drift: Ints
    #: For each series.
    gain: Ints
    jitter: Ints
    offset: Ints
    #: The rows whose priors are simply normal.
    independent: Ints


_OF_A_CURVE = ("lag", "amplitude", "smoothed_share", "rise", "fall", "drift")
OF_A_SERIES = ("gain", "jitter", "offset")
_WITH_LINKED_PRIORS = ("sigma", "lag", "rise", "fall")


@dataclass(frozen=True, eq=False)
class Design:
    """The first `series` are the first instruments of the `curves`, in order."""

    settings: LagSettings
    curves: tuple[Curve, ...]
    series: tuple[Series, ...]
    lag_range: tuple[float, float]
    #: The reference's scale in magnitudes, to which the prior of the source's rms refers.
    scale_in_magnitudes: float
    #: Whether the offsets of all series but the first are coordinates, and not states of the
    #: filter. The model is the same, and it may not have a drift.
    samples_offsets: bool = False

    @property
    def echoes(self) -> range:
        """The numbers of the curves that have a lag."""
        return range(1, len(self.curves))

    @property
    def cadence(self) -> float:
        """The reference's cadence, in days."""
        return self.curves[0].cadence

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        found = list(self._of_source())
        for number in range(len(self.curves)):
            found += self._of_curve(number)
        for number in range(len(self.series)):
            found += self._of_series(number)
        return tuple(found)

    @cached_property
    def names(self) -> list[str]:
        return [each.name for each in self.coordinates]

    @cached_property
    def rows(self) -> Rows:
        arrays = {name: np.full(len(self.curves), ABSENT) for name in _OF_A_CURVE}
        arrays |= {name: np.full(len(self.series), ABSENT) for name in OF_A_SERIES}
        shared = {}
        for row, each in enumerate(self.coordinates):
            if each.place is None:
                shared[each.quantity] = row
            else:
                arrays[each.quantity][each.place] = row

        # A window needs a state on each side of the source, and a smooth source one after it.
        windows = {SHARP: 0, SYMMETRIC: 1, SKEWED: len(self.echoes)}[str(self.settings.transfer)]
        return Rows(
            coupled_states=2 * windows + 1 if windows else 2,
            level_states=1 if self.samples_offsets else len(self.series),
            source_state=windows,
            tau_short=shared.get("tau_short", ABSENT),
            smoothing=shared.get("smoothing", ABSENT),
            independent=np.flatnonzero(
                [each.quantity not in _WITH_LINKED_PRIORS for each in self.coordinates]
            ),
            **arrays,
        )

    def _of_source(self) -> Iterator[Coordinate]:
        prior = self.settings.prior
        ln_rms = _LN10 * prior.log10_rms_mean - math.log(self.scale_in_magnitudes)
        of_rms = Normal(ln_rms, _LN10 * prior.log10_rms_sd)
        yield Coordinate("sigma", None, 0, "sigma", of_rms, self.curves[0].scale)
        of_tau = Normal(_LN10 * prior.log10_tau_mean, _LN10 * prior.log10_tau_sd)
        yield Coordinate("tau", None, 0, "tau", of_tau)
        if self.settings.transfer == SHARP:
            yield Coordinate("tau_short", None, 0, "tau_short", TAU_SHORT_PRIOR)
        if self.settings.transfer == SYMMETRIC:
            in_days = SMOOTHING_PRIOR._replace(mean=SMOOTHING_PRIOR.mean + math.log(self.cadence))
            yield Coordinate("smoothing", None, 0, "smoothing", in_days)

    def _of_curve(self, number: int) -> Iterator[Coordinate]:
        settings = self.settings
        curve = self.curves[number]

        def coordinate(quantity: str, prior: Normal, factor: float = 1.0) -> Coordinate:
            return Coordinate(quantity, number, number, f"{quantity}_{curve.suffix}", prior, factor)

        if number:
            yield coordinate("lag", Normal(0.0, math.inf))
        if number and curve.amplitude:
            yield coordinate("amplitude", curve.amplitude, curve.scale / self.curves[0].scale)
        if settings.transfer == SYMMETRIC:
            yield coordinate("smoothed_share", SHARE_PRIOR)
        if number and settings.transfer == SKEWED:
            yield coordinate("rise", WIDTH_PRIOR)
            yield coordinate("fall", WIDTH_PRIOR)
        if settings.drift and (number or settings.has_images):
            per_root_day = DRIFT_PRIOR.mean - 0.5 * math.log(curve.baseline)
            yield coordinate("drift", DRIFT_PRIOR._replace(mean=per_root_day), curve.scale)

    def _of_series(self, number: int) -> Iterator[Coordinate]:
        series = self.series[number]
        if series.gain:
            factor = series.scale / self.curves[series.curve].scale
            name = f"scale_{series.suffix}"
            yield Coordinate("gain", number, series.curve, name, series.gain, factor)
        if self.settings.jitter:
            prior = self.settings.prior
            mean = _LN10 * prior.log10_jitter_mean + math.log(series.median_error / series.scale)
            of_jitter = Normal(mean, _LN10 * prior.log10_jitter_sd)
            name = f"jitter_{series.suffix}"
            yield Coordinate("jitter", number, series.curve, name, of_jitter, series.scale)
        if self.samples_offsets and number:
            name = f"offset_{series.suffix}"
            yield Coordinate("offset", number, series.curve, name, Normal(0.0, LEVEL_SD))

    def of_curves(self, numbers: Sequence[int]) -> tuple["Design", Ints]:
        """Return the design of some of the curves, and the numbers that its series have here."""
        kept = [*numbers]
        for number in range(len(self.curves), len(self.series)):
            if self.series[number].curve in numbers:
                kept.append(number)
        series = [self.series[number] for number in kept]
        design = replace(
            self,
            curves=tuple(self.curves[number] for number in numbers),
            series=tuple(each._replace(curve=numbers.index(each.curve)) for each in series),
        )
        return design, np.array(kept)

    def skew(self, points: Floats, echo: int) -> Floats | float:
        """Return an echo's centroid less its peak. The first axis is that of the coordinates."""
        if self.rows.rise[echo] == ABSENT:
            return 0.0
        return np.exp(points[self.rows.fall[echo]]) - np.exp(points[self.rows.rise[echo]])

    def to_posterior(self, points: Floats) -> Posterior:
        """Convert points, whose first axis is that of the coordinates, to the data's units."""
        draws = {}
        for each, values in zip(self.coordinates, points, strict=True):
            if each.quantity == "lag":
                draws[each.name] = values + self.skew(points, each.curve)
            elif each.quantity == "smoothed_share":
                draws[each.name] = 1 / (1 + np.exp(-values))
            elif each.quantity != "offset":
                draws[each.name] = each.factor * np.exp(values)
        return draws

    def to_points(self, draws: Posterior) -> Floats:
        """Reverse `to_posterior`. Draws may have been rounded to single precision in a file."""
        points = np.array([draws[name] for name in self.names], dtype=np.float64)
        for row, each in enumerate(self.coordinates):
            if each.quantity == "smoothed_share":
                points[row] = np.log(points[row] / np.maximum(1 - points[row], 1e-9))
            elif each.quantity != "lag":
                points[row] = np.log(points[row] / each.factor)
        for echo in self.echoes:
            points[self.rows.lag[echo]] -= self.skew(points, echo)
        return points
