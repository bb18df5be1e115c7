"""The result of a population fit."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arguments import seed_or_fresh
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.fit import Observations, Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.models.hierarchical import HierarchicalFit, HierarchicalSettings, chosen_rows
from .sample import LEVELS, POWERS, Objects, Sample
from .summary import population_parameters, population_wording

if TYPE_CHECKING:
    from astropy.table import Table

    from .marginal import Marginal


class PopulationFit(HierarchicalFit):
    """The joint population of ln σ and ln τ, as `fit_population` returns it.

    It is a `HierarchicalFit` of the parameter that was asked for, with a measurement for each
    light curve. `y` and `error` are the curves' own estimates, which the fit does not use, and
    `outlier_probability` is the probability that an object does not belong.

    Attributes
    ----------
    posterior : dict
        ``beta``, ``beta_<name>`` and ``A`` are those of the parameter that was asked for. Those of
        the other follow, with names that begin with ``ln_sigma_`` or ``ln_tau_``, and then the
        ``correlation`` of ln σ and ln τ about their means.
    misfit : dict
        Tests of the fitted population against the data. Each is a standard normal number if the
        model is right, and NaN if there are too few objects.
    """

    def __init__(
        self,
        sample: Sample,
        settings: HierarchicalSettings,
        posterior: Posterior,
        objects: Objects,
        misfit: dict[str, float],
        summary: Row,
    ) -> None:
        from .space import priors_of, space_of

        super().__init__(sample.measurements, settings, posterior, objects.effects, summary)
        self.prior, self.misfit = priors_of(sample, settings.prior)[1], misfit
        self._sample, self._space = sample, space_of(sample, settings)
        self._quantiles = objects.quantiles

    @property
    def derived(self) -> Posterior:
        """Draws of ``scatter`` = √A, and of the rest of the relations of σ, τ and SF∞.

        With `posterior` it has ``beta``, the slopes, ``A`` and ``scatter`` under each of the
        beginnings ``ln_sigma_``, ``ln_tau_`` and ``ln_sf_inf_``.
        """
        draws, points = super().derived, self._points
        for quantity in POWERS:
            draws |= self._space.relation_of(quantity, points, f"ln_{quantity}_")
            draws[f"ln_{quantity}_scatter"] = np.sqrt(draws[f"ln_{quantity}_A"])
        shape = self.posterior["A"].shape
        return {name: draws[name].reshape(shape) for name in draws if name not in self.posterior}

    def table(self) -> "Table":
        """Return a `HierarchicalFit`'s table, with each curve's σ, τ and SF∞ given the population.

        It adds ``object_id`` and ``band``, and the median, ``_lo`` (16%) and ``_hi`` (84%) of
        ``sigma``, ``tau`` and ``sf_inf``; of ``sigma_rest`` and ``tau_rest`` in a rest-frame fit.
        """
        columns = {"object_id": self.labels, "band": self._sample.bands}
        for quantity, quantiles in zip(POWERS, self._quantiles.transpose(1, 2, 0), strict=True):
            name = quantity + self._sample.frame * (quantity != "sf_inf")
            columns |= {name + end: np.exp(q) for end, q in zip(LEVELS, quantiles, strict=True)}
        table = super().table()
        for name in set(columns) & set(table.colnames):
            table.rename_column(name, f"covariate_{name}")
        table.add_columns(list(columns.values()), names=list(columns))
        return table

    def draw_random_effects(self, rows: Any = None, *, seed: int | None = 0) -> Floats:
        rng, points = random_stream(seed_or_fresh(seed), "random effects"), self._points
        chosen, marginal = chosen_rows(rows, len(self.y)), self._marginal
        draws = np.empty((len(points), len(chosen)))
        for at, row in enumerate(chosen):
            terms = marginal.terms(points, slice(row, row + 1))
            draws[:, at] = marginal.draws(terms, 1, rng)[0, :, 0] @ POWERS[self._sample.lead]
        return draws.reshape(*self.posterior["A"].shape, len(chosen))

    @property
    def _points(self) -> Floats:
        return self._space.points(self.posterior)

    @cached_property
    def _marginal(self) -> "Marginal":
        from .marginal import Marginal

        return Marginal(self._space)

    def _residuals(self, grid: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `residual_draws`, and the density that they should have at the values `grid`."""
        from .checks import residual_draws
        from .sampler import a_few

        points, scales = (
            a_few(self._points)[:: 4 if len(self.y) > 500 else 1],
            self._space.member_scales,
        )
        shares = self._space.population(points).members.mean(axis=0)
        normals = np.exp(-0.5 * grid[:, None] ** 2 / scales) / np.sqrt(2 * np.pi * scales)
        draws = residual_draws(self._marginal, points, random_stream(0))
        return *draws, normals @ shares / shares.sum()

    def _log_likelihood(self) -> Floats:
        pointwise = self._marginal.pointwise(self._points).T * self._sample.weight
        return pointwise.reshape(*self.posterior["A"].shape, -1)

    @property
    def _observations(self) -> Observations:
        sample, labels = self._sample, self.labels
        if len(sample) > sample.object_count:
            labels = np.strings.add(labels, np.strings.add("/", sample.bands))
        return super()._observations._replace(
            name=f"{sample.object_count:,} objects", labels=labels
        )

    def _parameters(self) -> list[Parameter]:
        return list(population_parameters(self._sample))

    def _wording(self) -> Wording:
        return population_wording(self._sample, self.settings.noise, self.posterior, self._summary)

    def _refit(self, **changes: Any) -> "PopulationFit":
        from .fit import fit_sample

        return fit_sample(self._sample, replace(self.settings, **changes), False)
