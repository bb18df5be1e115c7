"""What a process must supply for the rest of the package to fit, check and draw it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.fit import Parameter
from quasarmix.lightcurve import LightCurve
from .curve import Curve

if TYPE_CHECKING:
    from .settings import ProcessSettings


class Peak(NamedTuple):
    """Where the likelihood of a damped random walk is highest, in the units of a `Curve`."""

    ln_sigma: float
    ln_tau: float
    #: ln of the best amplitude of white noise, which is the walk's limit at short τ.
    ln_white_rms: float


class FavouredDraws(NamedTuple):
    """A few of the posterior draws that the prior favours most, in the units of a `Curve`."""

    ln_sigma: Floats
    ln_tau: Floats
    #: The ln prior density of these draws, less that of the `Peak`.
    ln_prior_gain: float


class LatentCurve(NamedTuple):
    """The brightness without measurement error at some times, in the data's unit."""

    mean: Floats
    sd: Floats
    #: Sample paths, of shape (path, time).
    paths: Floats


class EpochPredictions(NamedTuple):
    """How the latent curve is predicted at each epoch, under a few posterior draws.

    The arrays have the shape (epoch, draw), and the kernels' units.
    """

    #: Which of all the draws these are, with the chains laid end to end.
    span: slice
    #: The value less its prediction, and the prediction's variance.
    residual: Floats
    variance: Floats
    #: The variance of the epoch's error if it is no outlier, with any jitter.
    stated: Floats
    #: The size of the kernels' unit in the data's, as a number or an array.
    scale: Any


class Sampler(ABC):
    """The chains of one fit. They are warmed up when the sampler is made."""

    #: How many independent runs from one start make up a chain, one after another. So that they
    #: are equally long, a chain may have a few more draws than the settings ask for.
    lanes_per_chain: int = 1

    @abstractmethod
    def sample(self, thin: int) -> Posterior:
        """Carry the chains on, and return new draws that are `thin` sweeps apart."""

    @abstractmethod
    def doubled(self, thin: int) -> Posterior:
        """Run as long again, and return every second one of the old and the new draws."""

    @abstractmethod
    def outlier_probability(self) -> Floats:
        """Return P(z = 1) for each epoch, over the sweeps that gave the latest draws."""

    def favoured_draws(self, peak: Peak) -> FavouredDraws:
        """Return the draws by which ``prior_dominated`` is judged against a walk's likelihood.

        A process that leaves this out is never given that flag, unless its dataset judges it.
        """
        return FavouredDraws(np.array([peak.ln_sigma]), np.array([peak.ln_tau]), ln_prior_gain=0.0)


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """The epochs and priors of one fit in the kernels' units, and what is computed from them.

    A value in the data's unit is ``centre + scale * value`` of `curve`. A fit stores neither the
    latent curve nor the outliers' variances, so the last three methods recover what they need of
    those from its `posterior` and its `outlier_probability`.
    """

    curve: Curve
    centre: float
    scale: float

    @abstractmethod
    def sampler(self, settings: Any, peak: Peak, rng: np.random.Generator) -> Sampler:
        """Return chains that start far apart, about `peak`."""

    @abstractmethod
    def latent_curve(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        request: "LatentRequest",
        rng: np.random.Generator,
    ) -> LatentCurve:
        """Return the latent curve at the requested times, averaged over the posterior."""

    @abstractmethod
    def residuals(
        self, posterior: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return each epoch less its prediction from the earlier ones, over its expected spread."""

    @abstractmethod
    def predictions(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        rng: np.random.Generator,
        *,
        use_future: bool,
    ) -> Iterator[EpochPredictions]:
        """Predict each epoch from the earlier ones or from all others, a few draws at a time."""


class LatentRequest(NamedTuple):
    """What is asked of `Problem.latent_curve`."""

    #: The times of the fit's epochs, and the times to predict at, in days on one axis.
    epochs: Floats
    times: Floats
    #: How many posterior draws to average over, and how many sample paths to return.
    draws: int
    paths: int
    #: The place of the band on whose scale to predict, in a fit of several.
    band: int = 0


class Process(ABC):
    """A kind of random variability. Importing one must not import numba.

    Every process has the parameters ``mu``, ``sigma`` and ``tau``, with the meaning that they have
    for a damped random walk at long lags. The summary, the flags and the rest frame rely on that.
    """

    #: What a plot's legend calls it.
    label: ClassVar[str]
    #: Whether it is the damped random walk, which the tests for departures take as their noise.
    is_walk: ClassVar[bool] = False
    #: The classes of its priors by name. Each is a frozen dataclass that has that ``name``.
    #: The survey recipe asks for the one called "survey".
    priors: ClassVar[Mapping[str, type]]

    @abstractmethod
    def parameters(self, unit: str) -> Sequence[Parameter]:
        """List the parameters that are sampled, for a light curve in `unit`."""

    @abstractmethod
    def structure_function(self, draws: Posterior, lag: Floats) -> Floats:
        """Return the rms change over each lag in days. The draws broadcast against the lags."""

    @abstractmethod
    def power_spectrum(self, draws: Posterior, frequency: Floats) -> Floats:
        """Return the one-sided power spectral density at each frequency, in cycles per day."""

    @abstractmethod
    def path(self, draw: Mapping[str, float], days: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the process about a mean of zero, at times in any order."""

    @abstractmethod
    def problem(self, lc: LightCurve, settings: "ProcessSettings") -> Problem:
        """Restate the fit of one light curve in the kernels' units."""

    def derived(self, draws: Posterior) -> Posterior:
        """Return draws of SF∞, the rms and whatever else follows from the parameters.

        Unless a process says otherwise they are those of a walk, SF∞ = σ√τ and rms = SF∞/√2.
        """
        sf_inf = draws["sigma"] * np.sqrt(draws["tau"])
        return {"sf_inf": sf_inf, "rms": sf_inf / math.sqrt(2)}

    def derived_parameters(self, unit: str) -> Sequence[Parameter]:
        """List what `derived` has beside SF∞ and the rms. Any but the details get columns."""
        return ()

    @property
    def in_words(self) -> str:
        """The words that complete "we fitted ..."."""
        return f"a {self.label} process"

    def priors_in_words(self, prior: Any, *, is_flux: bool) -> list[str]:
        """List the priors for a paper, as in "τ ~ IG(1, 1)", without that of the jitter."""
        return [f"{name} = {value}" for name, value in asdict(prior).items()]

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """The names of the parameters, sampled or derived, that a summary row has."""
        derived = (each.name for each in self.derived_parameters("") if not each.is_detail)
        return (*self.names, *derived, "sf_inf")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the `parameters`."""
        return tuple(parameter.name for parameter in self.parameters(""))
