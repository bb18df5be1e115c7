"""The result of an estimate, and the normal approximation that its summary row defines."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from quasarmix.core.arrays import Floats, Ints, read_only
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.fit import Wording
from quasarmix.core.records import Row
from quasarmix.inference import CorrectedFit, CurveSettings, Dataset, DRWFit, derived_draws

#: The columns that `approximate_draws` needs.
APPROXIMATED_FROM = ("sigma", "sigma_hi", "tau", "tau_hi", "sf_inf", "sf_inf_hi")


@lru_cache(maxsize=8)
def standard_normals(shape: tuple[int, ...]) -> Floats:
    """Return four arrays of the normal's quantiles, each in a random order that never changes."""
    count, rng = int(np.prod(shape)), random_stream(0)
    quantiles = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)]
    return read_only(np.reshape([rng.permutation(quantiles) for _ in range(4)], (4, *shape)))


def approximate_draws(row: Mapping[str, Any], shape: tuple[int, ...]) -> Posterior:
    """Return σ and τ for an estimate's row, or for columns that broadcast against `shape`.

    The width of SF∞ = σ√τ holds the correlation of the two.
    """
    sigma, tau, sf_inf = (np.log(row[f"{name}_hi"] / row[name]) for name in APPROXIMATED_FROM[::2])
    correlation = np.clip((sf_inf**2 - sigma**2 - tau**2 / 4) / (sigma * tau + 1e-300), -1, 1)
    first, second = standard_normals(shape)[:2]
    second = correlation * first + np.sqrt(1 - correlation**2) * second
    return {"sigma": row["sigma"] * np.exp(sigma * first), "tau": row["tau"] * np.exp(tau * second)}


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
        row, shape = self._summary, (self.settings.chains, self.settings.draws)
        of_mu, of_jitter = standard_normals(shape)[2:]
        draws = approximate_draws(row, shape)
        draws["mu"] = row["mu"] + (row["mu_hi"] - row["mu_lo"]) / 2 * of_mu
        draws |= {name: np.full(shape, mean) for name, mean in self._noise.items()}
        if self.settings.jitter:
            draws["jitter"] = row["jitter"] * (row["jitter_hi"] / row["jitter"]) ** of_jitter
        return {name: draws[name] for name in self.settings.parameters}

    @property
    def _error_draws(self) -> Posterior:
        return {name: np.array([mean]) for name, mean in self._noise.items()}

    def _interval(self, name: str, draws: Floats) -> Iterable[float]:
        names = ("mu", "sigma", "tau", "sf_inf", *["jitter"] * self.settings.jitter)
        ends = {n: np.array([self._summary[n + end] for end in ("", "_lo", "_hi")]) for n in names}
        return (derived_draws(ends, self.light_curve.redshift) | ends)[name].tolist()

    def _wording(self) -> Wording:
        method = "No chains: the intervals come from the curvature at the posterior's mode"
        return super()._wording()._replace(method=method)
