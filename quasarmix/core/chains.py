"""Chains: their options, the loop that runs until they have converged, and their summaries."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .arguments import replaced, seed_or_fresh, whole_number
from .arrays import Bools, Floats
from .exceptions import QuasarmixError

#: Draws of each parameter, of shape (chain, draw).
Posterior: TypeAlias = dict[str, Floats]

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400.0
DEFAULT_MAX_SWEEPS = 100_000
# Short chains are thinned from at least this many sweeps in all, as fewer seldom converge.
_FEWEST_SWEEPS = 1000
# The sweeps of all chains that a fit in a batch usually takes, which is the unit of `effort`.
_USUAL_SWEEPS = 2000
# Chains with a larger R-hat may still be finding the posterior, so their draws are not kept.
_LARGEST_RHAT_TO_KEEP = 1.1
# A run at either limit would outlast anyone's patience or memory, so it can only be a slip.
_COUNTS_BELOW = 10**9
_MOST_SWEEPS = 10**10


@dataclass(frozen=True, kw_only=True)
class ChainSettings:
    """The sampling options of every model; `None` leaves the choice to the sampler."""

    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    thin: int | None = None
    max_sweeps: int = DEFAULT_MAX_SWEEPS
    seed: int | None = None

    def __post_init__(self) -> None:
        for name, minimum in {"chains": 1, "draws": 4, "warmup": 0, "thin": 1}.items():
            value = getattr(self, name)
            if value is not None or name not in ("warmup", "thin"):
                value = whole_number(name, value, minimum=minimum, below=_COUNTS_BELOW)
                object.__setattr__(self, name, value)
        # It only ends a run, so a huge one is a way to say "no limit".
        cap = whole_number("max_sweeps", self.max_sweeps, minimum=1)
        object.__setattr__(self, "max_sweeps", cap)
        if self.chains * self.draws > 10**8:
            raise QuasarmixError(
                f"{self.chains} chains of {self.draws} draws are too many to hold; use thin"
            )
        if self.thin and self.thin * self.draws > _MOST_SWEEPS:
            raise QuasarmixError(
                f"thin × draws must be at most {_MOST_SWEEPS:,} sweeps per chain, "
                f"not {self.thin:,} × {self.draws:,}"
            )
        object.__setattr__(self, "seed", seed_or_fresh(self.seed))

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Return the settings that a user's options give. None leaves an option to its default."""
        return cls(**{name: value for name, value in options.items() if value is not None})

    @property
    def first_thin(self) -> int:
        """Sweeps per kept draw in the first round."""
        return self.thin or math.ceil(_FEWEST_SWEEPS / (self.chains * self.draws))

    @property
    def effort(self) -> float:
        """Roughly the cost of a fit, where that of a batch's default is 1."""
        sweeps = self.chains * (self.draws * self.first_thin + (self.warmup or 0))
        return max(sweeps / _USUAL_SWEEPS, 1)

    @property
    def is_random(self) -> bool:
        """Whether a fit draws any random numbers."""
        return True

    @property
    def sampling(self) -> str:
        """The draws in words."""
        return f"{self.chains} × {self.draws} draws"

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as data that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Reverse `to_dict`. An option that is newer than the data takes its default."""
        # Archives from before these had upper limits must still open.
        # So they are validated at 1, and then put back.
        unchecked = {name: plain[name] for name in ("warmup", "thin") if (plain.get(name) or 0) > 1}
        settings = cls(**{**plain, **dict.fromkeys(unchecked, 1)})
        return replaced(settings, **unchecked)


class Run(NamedTuple):
    """The last round of sampling, with the worst diagnostics of the monitored parameters."""

    posterior: Posterior
    thin: int
    rhat: float
    ess: float

    @property
    def converged(self) -> bool:
        return self.rhat <= LARGEST_RHAT and self.ess >= SMALLEST_ESS

    def columns(self, outlier_probability: Floats) -> dict[str, Any]:
        """Return what every model's summary row says of its chains and its outliers."""
        outliers = np.count_nonzero(outlier_mask(self.posterior, outlier_probability))
        return {"n_outliers": int(outliers), "rhat": self.rhat, "ess": self.ess}


def random_stream(seed: int | None, *names: str) -> np.random.Generator:
    """Return a generator that depends on the seed and the names, such as an ID and band, alone."""
    digest = hashlib.sha256(json.dumps([seed, *names]).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16], "little")))


def run_until_converged(
    sample: Callable[[int], Posterior],
    monitored: Iterable[str],
    settings: ChainSettings,
    doubled: Callable[[int], Posterior] | None = None,
    lanes_per_chain: int = 1,
) -> Run:
    """Call ``sample(thin)`` with ever more thinning until R-hat and ESS pass or the cap is met.

    Each round carries on from the last one's state and replaces its draws. Earlier rounds
    thereby become warm-up, and a sampler may tune itself on them. If the chains are only too
    short, ``doubled(thin)`` adds a round like the last, and returns every second draw of both.
    """
    total_draws = settings.chains * settings.draws
    can_pass = total_draws >= 1.25 * SMALLEST_ESS
    thin = settings.first_thin
    posterior = sample(thin)
    sweeps_left = settings.max_sweeps - thin * settings.draws
    while True:
        run = _diagnosed(posterior, thin, monitored, settings.draws, lanes_per_chain)
        most_thin = sweeps_left // settings.draws
        if run.converged or settings.thin or most_thin < thin:
            return run
        # More thinning cannot raise the ESS much above the number of draws.
        is_nearly_independent = run.ess > 0.5 * total_draws
        if is_nearly_independent and not can_pass:
            return run

        if doubled and run.rhat < _LARGEST_RHAT_TO_KEEP:
            posterior = doubled(thin)
            sweeps_left -= thin * settings.draws
            thin *= 2
        else:
            thin = _next_thin(run, most_thin)
            posterior = sample(thin)
            sweeps_left -= thin * settings.draws


def _diagnosed(
    posterior: Posterior, thin: int, monitored: Iterable[str], draws: int, lanes_per_chain: int
) -> Run:
    """Return a round with the largest R-hat and the smallest ESS of the monitored parameters."""
    from .diagnostics import convergence, ess_allowed_by

    table = [convergence(posterior[name], lanes_per_chain) for name in monitored]
    # numpy's max and min, unlike Python's, pass on a NaN wherever it is.
    rhat, ess_bulk, ess_tail = np.array(table).T
    ess = float(np.minimum(ess_bulk, ess_tail).min())
    if "sigma" in posterior:
        for name in ("theta", "nu"):
            if name in posterior:
                ess = min(ess, ess_allowed_by(posterior[name], posterior["sigma"], lanes_per_chain))
    kept = {name: np.ascontiguousarray(values[:, :draws]) for name, values in posterior.items()}
    return Run(kept, thin, float(rhat.max()), ess)


def _next_thin(run: Run, most_thin: int) -> int:
    """Raise the thinning two to four times, aiming at half as much again as the ESS needed."""
    shortfall = 1.5 * SMALLEST_ESS / run.ess if run.ess > 0 else math.inf
    thin = math.ceil(run.thin * min(max(shortfall, 2.0), 4.0))
    # A round too short to leave room for a longer one takes all that is left.
    return thin if 3 * thin <= most_thin else most_thin


def posterior_interval(name: str, draws: Floats) -> dict[str, float]:
    """Return a summary row's median, ``_lo`` (16%) and ``_hi`` (84%) of one parameter."""
    # np.quantile's overhead alone would be a tenth of a short curve's fit.
    ordered = np.sort(draws, axis=None)
    row = {}
    for suffix, probability in (("", 0.5), ("_lo", 0.16), ("_hi", 0.84)):
        index, weight = divmod(probability * (len(ordered) - 1), 1)
        below, above = ordered[int(index) : int(index) + 2].tolist()
        row[name + suffix] = below + weight * (above - below)
    return row


def outlier_threshold(posterior: Posterior) -> float:
    """The probability above which a datum counts as an outlier: half way from θ to 1.

    That is about 0.5, except where θ is large, as under the uniform prior, and even well-behaved
    data have a probability near θ. Without a θ all data are alike, and none stands out.
    """
    return (1 + float(posterior["theta"].mean())) / 2 if "theta" in posterior else 1.0


def outlier_mask(posterior: Posterior, outlier_probability: Floats) -> Bools:
    """Return which data count as outliers."""
    return outlier_probability > outlier_threshold(posterior)


def excess_probability(posterior: Posterior, outlier_probability: Floats) -> Floats:
    """Return (P(z = 1) − θ)/(1 − θ), or 0 where that is negative.

    It equals 1 − f₀(r)/f(r), where f is the fitted density of a residual r and f₀ is that of a
    normal error. So it is the share of the data with such a residual that normal errors cannot
    account for. It is above 0.5 just where P(z = 1) is above the `outlier_threshold`.
    """
    theta = float(posterior["theta"].mean())
    return np.maximum(outlier_probability - theta, 0.0) / (1 - theta)
