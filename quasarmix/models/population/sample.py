"""The light curves of a population fit: their likelihoods, covariates and weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.models.hierarchical import Effects, Measurements

#: Each quantity's logarithm, as a sum of ln σ and ln τ.
POWERS = {"sigma": (1.0, 0.0), "tau": (0.0, 1.0), "sf_inf": (1.0, 0.5)}
#: The median and the ends of the 68% interval, by the endings of their names.
LEVELS = {"": 0.5, "_lo": 0.16, "_hi": 0.84}


class Objects(NamedTuple):
    """What the population says of each curve."""

    effects: Effects
    #: Of the logarithms, in the shape (curve, one of `POWERS`, one of `LEVELS`).
    quantiles: Floats


class Curves(NamedTuple):
    """Arrays with a row for each light curve. Those before `alone` are a `Surface`'s."""

    box: Floats
    log_likelihood: Array
    half_excess: Array
    estimate: Floats
    #: ln σ and ln τ as the archive has them.
    alone: Floats
    #: The observed ln σ and ln τ less those in the frame of the fit.
    frame_shift: Floats
    #: A column for each covariate, of zeros if that is exact.
    covariate_errors: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """All the data of one fit."""

    #: What was asked for, such as ``"tau_rest"``.
    parameter: str
    #: Each curve's own estimate of that, the covariates and the objects' IDs.
    measurements: Measurements
    bands: Any
    curves: Curves
    #: The shares of the outsiders that are in each of `STELLAR_NORMALS`, if any are.
    star_shares: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.bands)

    @property
    def lead(self) -> str:
        """The key of `parameter` in `POWERS`."""
        return self.parameter.removesuffix("_rest")

    @property
    def frame(self) -> str:
        """The ending of the names of σ and τ."""
        return self.parameter.removeprefix(self.lead)

    @cached_property
    def objects(self) -> Any:
        """The number of each curve's object."""
        return np.unique(self.measurements.labels, return_inverse=True)[1]

    @cached_property
    def weight(self) -> Floats:
        """The curves of one object share a weight of one, as they show the same variations."""
        return 1 / np.bincount(self.objects)[self.objects]

    @property
    def object_count(self) -> int:
        return int(self.objects.max()) + 1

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
        """The covariates are sampled about this, in units of `spread`."""
        return self.measurements.covariates.mean(axis=0)

    @cached_property
    def spread(self) -> Floats:
        return self.measurements.covariates.std(axis=0)

    @cached_property
    def standardised(self) -> Floats:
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
