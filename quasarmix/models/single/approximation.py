"""The result of an estimate, and the normal approximation that its summary row defines."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats, Ints, read_only
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.citation import Method
from quasarmix.core.fit import Wording
from quasarmix.core.records import Row
from quasarmix.core.version import __version__
from quasarmix.inference import (
    CorrectedFit,
    CurveSettings,
    Dataset,
    DRWFit,
    curve_method,
    derived_draws,
)

#: The columns that `approximate_draws` needs.
APPROXIMATED_FROM = ("sigma", "sigma_hi", "tau", "tau_hi", "sf_inf", "sf_inf_hi")


class StandardNormals(NamedTuple):
    """Independent standard normal numbers, an array for each parameter."""

    sigma: Floats
    tau: Floats
    mu: Floats
    jitter: Floats


@lru_cache(maxsize=8)
def standard_normals(shape: tuple[int, ...]) -> StandardNormals:
    """Return arrays of the normal's quantiles, each in a random order that never changes."""
    count = int(np.prod(shape))
    quantiles = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)]
    rng = random_stream(0)
    shuffled = [rng.permutation(quantiles).reshape(shape) for _ in StandardNormals._fields]
    return StandardNormals._make(read_only(array) for array in shuffled)


def approximate_draws(row: Mapping[str, Any], shape: tuple[int, ...]) -> Posterior:
    """Return σ and τ for an estimate's row, or for columns that broadcast against `shape`.

    The row does not hold the correlation of ln σ and ln τ, but it follows from the width of
    SF∞ = σ√τ: var(ln SF∞) = var(ln σ) + var(ln τ)/4 + cov(ln σ, ln τ).
    """
    sigma_sd = np.log(row["sigma_hi"] / row["sigma"])
    tau_sd = np.log(row["tau_hi"] / row["tau"])
    sf_inf_sd = np.log(row["sf_inf_hi"] / row["sf_inf"])
    covariance = sf_inf_sd**2 - sigma_sd**2 - tau_sd**2 / 4
    correlation = np.clip(covariance / (sigma_sd * tau_sd + 1e-300), -1, 1)

    normals = standard_normals(shape)
    tau_normal = correlation * normals.sigma + np.sqrt(1 - correlation**2) * normals.tau
    return {
        "sigma": row["sigma"] * np.exp(sigma_sd * normals.sigma),
        "tau": row["tau"] * np.exp(tau_sd * tau_normal),
    }


class DRWEstimate(DRWFit):
    """The mode of the posterior, as `estimate_drw` and `open_archive` return it.

    It serves wherever a `DRWFit` does, except in plots of the chains and in `cross_check`. Its
    `summary` has the same columns, with the mode in place of the median, NaN for ``rhat`` and
    ``ess``, and 0 for ``thin``.
    """

    _has_chains = False

    def __init__(
        self,
        dataset: Dataset,
        settings: CurveSettings,
        noise: Mapping[str, float],
        outlier_probability: Floats,
        summary: Row,
        corrected: CorrectedFit | None = None,
    ) -> None:
        """`noise` has the means of θ and ν. The row defines the rest of the posterior."""
        self.settings = settings
        self.light_curve = dataset.whole
        self.outlier_probability = outlier_probability
        self._dataset = dataset
        self._noise = dict(noise)
        self._summary = dict(summary)
        self._corrected = corrected
        self._version = __version__

    def _restated(
        self,
        dataset: Dataset,
        settings: CurveSettings,
        outlier_probability: Floats,
        summary: Row,
        place: Ints,
    ) -> Self:
        corrected = CorrectedFit(self, place)
        return type(self)(dataset, settings, self._noise, outlier_probability, summary, corrected)

    @cached_property
    def posterior(self) -> Posterior:  # type: ignore[override]
        """Draws from the normal approximation at the mode, with θ and ν at their means."""
        row = self._summary
        shape = (self.settings.chains, self.settings.draws)
        normals = standard_normals(shape)

        draws = approximate_draws(row, shape)
        draws["mu"] = row["mu"] + (row["mu_hi"] - row["mu_lo"]) / 2 * normals.mu
        for name, mean in self._noise.items():
            draws[name] = np.full(shape, mean)
        if self.settings.jitter:
            draws["jitter"] = row["jitter"] * (row["jitter_hi"] / row["jitter"]) ** normals.jitter
        return {name: draws[name] for name in self.settings.parameters}

    @property
    def _error_draws(self) -> Posterior:
        return {name: np.array([mean]) for name, mean in self._noise.items()}

    def _interval(self, name: str, draws: Floats) -> Iterable[float]:
        """Return the mode and the ends of its interval from the row, which the draws only mimic."""
        stored_names = ["mu", "sigma", "tau", "sf_inf"]
        if self.settings.jitter:
            stored_names.append("jitter")
        row = self._summary
        stored = {
            key: np.array([row[key], row[f"{key}_lo"], row[f"{key}_hi"]]) for key in stored_names
        }
        intervals = derived_draws(self.settings.process, stored, self.light_curve.redshift) | stored
        return intervals[name].tolist()

    def _method(self) -> tuple[Method, str]:
        _, data = super()._method()
        settings = replaced(self.settings, method="map", screen=False)
        return curve_method(settings, [self.light_curve.unit]), data

    def _wording(self) -> Wording:
        method = "No chains: the intervals come from the curvature at the posterior's mode"
        return super()._wording()._replace(method=method)
