"""The light curves of a population fit: their likelihoods, covariates and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.units import shared_unit
from quasarmix.models.hierarchical import Effects, Measurements
from .kernels.layout import LN_SIGMA

#: Each quantity is proportional to a product of these powers of σ and τ.
POWERS = {"sigma": (1.0, 0.0), "tau": (0.0, 1.0), "sf_inf": (1.0, 0.5)}
#: The median and the ends of the 68% interval, by the endings of their names.
LEVELS = {"": 0.5, "_lo": 0.16, "_hi": 0.84}
#: A covariate that needs no column: ln of the band's rest-frame wavelength over 4000 Å.
WAVELENGTH = "ln_wavelength"


class ObjectPosteriors(NamedTuple):
    """Summaries of each curve's posterior, given the population."""

    effects: Effects
    #: Of the logarithms, in the shape (curve, one of `POWERS`, one of `LEVELS`).
    quantiles: Floats


class Surface(NamedTuple):
    """A curve's table of likelihood and its box, which `kernels.layout` describes."""

    box: Floats
    #: ln L less its maximum.
    log_likelihood: Array
    #: What is added to that if only half of the lanes are used. It measures the noise.
    half_excess: Array
    #: The medians of ln σ and ln τ under the survey prior.
    estimate: Floats


class CurveArrays(NamedTuple):
    """Arrays with a row for each light curve. Archives store them under these names."""

    #: These four are the fields of each curve's `Surface`.
    box: Floats
    log_likelihood: Array
    half_excess: Array
    estimate: Floats
    #: ln σ and ln τ from the archive's own fit of the curve, moved to the frame of this fit.
    alone: Floats
    #: The observed ln σ and ln τ less those in the frame of the fit.
    frame_shift: Floats
    #: A column for each covariate, of zeros if that is exact.
    covariate_errors: Floats


@dataclass(frozen=True, eq=False)
class PopulationSample:
    """All the data of one fit."""

    #: What was asked for, such as ``"tau_rest"``.
    parameter: str
    #: Each curve's own estimate of that, the covariates and the objects' IDs.
    measurements: Measurements
    bands: Any
    curves: CurveArrays
    #: The shares of the outsiders that are in each of `STELLAR_NORMALS`, if any are.
    star_shares: tuple[float, ...] = ()
    #: The values of covariates that the user chose as the pivot of the relations in dex.
    given_pivot: Mapping[str, float] = field(default_factory=dict)
    #: What the archives and the catalogue said of each curve, which a later fit may ask for.
    columns: Mapping[str, Array] = field(default_factory=dict)
    #: The paths of the archives that hold the curves' epochs.
    archives: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.bands)

    @property
    def quantity(self) -> str:
        """The key of `parameter` in `POWERS`."""
        return self.parameter.removesuffix("_rest")

    @property
    def is_rest_frame(self) -> bool:
        return self.parameter != self.quantity

    def prefix_of(self, quantity: str) -> str:
        """Return how the posterior's names for a quantity begin. The one asked for has none."""
        return "" if quantity == self.quantity else f"ln_{quantity}_"

    @cached_property
    def objects(self) -> Any:
        """The index of each curve's object."""
        return np.unique(self.measurements.labels, return_inverse=True)[1]

    @cached_property
    def weight(self) -> Floats:
        """The curves of one object share a weight of one. See `clustering` for the intervals."""
        return 1 / np.bincount(self.objects)[self.objects]

    @property
    def object_count(self) -> int:
        return int(self.objects.max()) + 1

    @property
    def has_several_curves_per_object(self) -> bool:
        return len(self) > self.object_count

    def by_object(self, values: Floats) -> Floats:
        """Average the rows of an array over the curves of each object."""
        sums = np.zeros((self.object_count, *values.shape[1:]))
        np.add.at(sums, self.objects, self.weight[:, None] * values)
        return sums

    @property
    def unit(self) -> str:
        """That of the light curves, or "" if they have several or it was not recorded."""
        return shared_unit(np.unique(self.columns.get("unit", ())).tolist())

    @property
    def unit_shift(self) -> Floats:
        """What was added to each ln σ, if the fit scaled the curves of several units to one."""
        if len(np.unique(self.columns.get("unit", ()))) <= 1:
            return np.zeros(len(self))
        as_fitted = self.curves.alone + self.curves.frame_shift
        return as_fitted[:, LN_SIGMA] - np.log(self.columns["sigma"])

    @cached_property
    def is_noisy(self) -> Any:
        """Which covariates have errors."""
        return self.curves.covariate_errors.any(axis=0)

    @cached_property
    def centre(self) -> Floats:
        """The median of the observed ln σ and ln τ."""
        return np.median(self.curves.estimate, axis=0)

    @cached_property
    def origin(self) -> Floats:
        """The means of the covariates."""
        return self.measurements.covariates.mean(axis=0)

    @cached_property
    def spread(self) -> Floats:
        """The standard deviations of the covariates."""
        return self.measurements.covariates.std(axis=0)

    @cached_property
    def standardised(self) -> Floats:
        """The covariates as the sampler sees them, with mean 0 and variance 1."""
        return (self.measurements.covariates - self.origin) / self.spread

    @cached_property
    def design(self) -> Floats:
        """A column of ones, then the standardised covariates that are exact."""
        return np.column_stack([np.ones(len(self)), self.standardised[:, ~self.is_noisy]])

    @cached_property
    def noise(self) -> Floats:
        """The noisy covariates' standardised error variances; one row if all rows are alike."""
        variance = (self.curves.covariate_errors / self.spread)[:, self.is_noisy] ** 2
        return variance[:1] if (variance == variance[0]).all() else variance
