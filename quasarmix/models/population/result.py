"""The result of a population fit, and what its plot and cross-check need of it."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import seed_or_fresh
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.fit import Observations, Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.models.hierarchical import HierarchicalFit, chosen_rows
from .priors import priors_of
from .sample import LEVELS, POWERS, ObjectPosteriors, PopulationSample
from .settings import PopulationSettings
from .summary import population_parameters, population_wording

if TYPE_CHECKING:
    from astropy.table import Table

    from .marginal import MarginalLikelihood

# With more curves than this, a quarter of the usual points give enough residuals to plot.
_MANY_CURVES = 500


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

    settings: PopulationSettings

    def __init__(
        self,
        sample: PopulationSample,
        settings: PopulationSettings,
        posterior: Posterior,
        objects: ObjectPosteriors,
        misfit: dict[str, float],
        summary: Row,
    ) -> None:
        from .space import space_of

        super().__init__(sample.measurements, settings, posterior, objects.effects, summary)
        _, self.prior = priors_of(sample, settings.prior)
        self.misfit = misfit
        self._sample = sample
        self._space = space_of(sample, settings)
        self._quantiles = objects.quantiles

    @property
    def derived(self) -> Posterior:
        """Draws of ``scatter`` = √A, and of the rest of the relations of σ, τ and SF∞.

        With `posterior` it has ``beta``, the slopes, ``A`` and ``scatter`` under each of the
        beginnings ``ln_sigma_``, ``ln_tau_`` and ``ln_sf_inf_``.
        """
        draws = super().derived
        points = self._points
        for quantity in POWERS:
            draws.update(self._space.relation_of(quantity, points, f"ln_{quantity}_"))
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
            # SF∞ is the same in every frame.
            has_suffix = self._sample.is_rest_frame and quantity != "sf_inf"
            name = f"{quantity}_rest" if has_suffix else quantity
            for ending, ln_values in zip(LEVELS, quantiles, strict=True):
                columns[name + ending] = np.exp(ln_values)

        table = super().table()
        for name in set(columns) & set(table.colnames):
            table.rename_column(name, f"covariate_{name}")
        table.add_columns(list(columns.values()), names=list(columns))
        return table

    def draw_random_effects(self, rows: Any = None, *, seed: int | None = 0) -> Floats:
        rng = random_stream(seed_or_fresh(seed), "random effects")
        points = self._points
        chosen = chosen_rows(rows, len(self.y))
        draws = np.empty((len(points), len(chosen)))
        for column, row in enumerate(chosen):
            components = self._marginal.components(points, slice(row, row + 1))
            ln_sigma_and_tau = self._marginal.draws(components, 1, rng)[0, :, 0]
            draws[:, column] = ln_sigma_and_tau @ POWERS[self._sample.quantity]
        return draws.reshape(*self.posterior["A"].shape, len(chosen))

    @property
    def _points(self) -> Floats:
        return self._space.points(self.posterior)

    @cached_property
    def _marginal(self) -> "MarginalLikelihood":
        from .marginal import MarginalLikelihood

        return MarginalLikelihood(self._space)

    def _log_likelihood(self) -> Floats:
        pointwise = self._marginal.pointwise(self._points).T * self._sample.weight
        return pointwise.reshape(*self.posterior["A"].shape, -1)

    @property
    def _observations(self) -> Observations:
        sample = self._sample
        labels = self.labels
        if len(sample) > sample.object_count:
            labels = np.strings.add(labels, np.strings.add("/", sample.bands))
        name = f"{sample.object_count:,} objects"
        return super()._observations._replace(name=name, labels=labels)

    def _parameters(self) -> list[Parameter]:
        return population_parameters(self._sample)

    def _wording(self) -> Wording:
        return population_wording(self._sample, self.settings.noise, self.posterior, self._summary)

    def _refit(self, **changes: Any) -> "PopulationFit":
        from .fit import fit_sample

        return fit_sample(self._sample, replace(self.settings, **changes), progress=False)


class MemberResiduals(NamedTuple):
    """Draws of the members' residuals, in units of the scatter, and how they should be spread."""

    #: Of shape (draw, 2), for ln σ and ln τ.
    draws: Floats
    weights: Floats
    #: The model's density of either residual, on the grid that was asked for.
    model_density: Floats


def member_residuals(fit: PopulationFit, grid: Floats) -> MemberResiduals:
    """Return what is needed to compare the members with the shape of the fitted population."""
    from .checks import residual_draws
    from .sampler import evenly_spaced

    points = evenly_spaced(fit._points)
    if len(fit.y) > _MANY_CURVES:
        points = points[::4]
    draws, weights = residual_draws(fit._marginal, points, random_stream(0))

    scales = fit._space.member_scales
    shares = fit._space.population(points).member_shares.mean(axis=0)
    normals = np.exp(-0.5 * grid[:, None] ** 2 / scales) / np.sqrt(2 * np.pi * scales)
    return MemberResiduals(draws, weights, normals @ shares / shares.sum())


def ln_estimates(fit: PopulationFit, quantity: str) -> tuple[Floats, Floats]:
    """Return each curve's ln ``"sigma"`` or ln ``"tau"``: alone, and given the population."""
    alone = fit._sample.curves.alone @ POWERS[quantity]
    median = list(LEVELS).index("")
    return alone, fit._quantiles[:, list(POWERS).index(quantity), median]


def is_rest_frame(fit: PopulationFit) -> bool:
    """Return whether the fit's σ and τ are in the objects' rest frames."""
    return fit._sample.is_rest_frame


def marginal_likelihood_of(fit: PopulationFit) -> "MarginalLikelihood":
    """Return the fit's likelihood by quadrature. Its `space` has the coordinates and the prior."""
    return fit._marginal
