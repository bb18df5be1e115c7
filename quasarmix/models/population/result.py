"""The result of a population fit, and what its plot and cross-check need of it."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arguments import seed_or_fresh
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.citation import Method
from quasarmix.core.fit import Observations, Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.core.units import DAYS, PER_ROOT_DAY, set_unit
from quasarmix.models.hierarchical import HierarchicalFit, chosen_rows
from .dex import in_dex, pivot_of
from .priors import priors_of
from .publication import population_method
from .sample import LEVELS, POWERS, ObjectPosteriors, PopulationSample
from .settings import PopulationSettings
from .summary import bands_in_words, population_parameters, population_wording

if TYPE_CHECKING:
    from astropy.table import Table

    from .clustering import Narrowing
    from .marginal import MarginalLikelihood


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
    pivot : dict
        The value of each covariate at which ``log10_sigma`` and ``log10_tau`` are given.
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
        narrowing: "Narrowing | None" = None,
    ) -> None:
        from .space import space_of

        super().__init__(sample.measurements, settings, posterior, objects.effects, summary)
        _, self.prior = priors_of(sample, settings.prior)
        self.misfit = misfit
        self.pivot = pivot_of(sample)
        self._sample = sample
        self._narrowing = narrowing
        self._space = space_of(sample, settings)
        self._quantiles = objects.quantiles

    @property
    def derived(self) -> Posterior:
        """Draws of ``scatter`` = √A, and of the rest of the relations of σ, τ and SF∞.

        With `posterior` it has ``beta``, the slopes, ``A`` and ``scatter`` under each of the
        beginnings ``ln_sigma_``, ``ln_tau_`` and ``ln_sf_inf_``. It also has each relation in dex.
        For τ those are ``log10_tau`` at the `pivot`, ``log10_tau_slope_<covariate>`` and
        ``log10_tau_scatter``. The slope on ``ln_wavelength`` is per dex of wavelength.
        """
        draws = super().derived
        points = self._points
        for quantity in POWERS:
            draws.update(self._space.relation_of(quantity, points, f"ln_{quantity}_"))
            draws[f"ln_{quantity}_scatter"] = np.sqrt(draws[f"ln_{quantity}_A"])
            draws.update(in_dex(draws, quantity, self.pivot))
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
        unit = self._sample.unit
        units = {"tau": DAYS, "sf_inf": unit, "sigma": unit + PER_ROOT_DAY if unit else ""}
        for quantity, label in units.items():
            set_unit(table, [name for name in columns if name.startswith(quantity)], label)
        return table

    def recovery_test(
        self,
        archive: Any = None,
        *,
        simulations: int = 10,
        seed: int | None = None,
        progress: bool = True,
    ) -> "Table":
        """Simulate this population at the sample's own times and errors, refit, and give the bias.

        It shows whether the cadence and the noise can bias the result, if the quasars are damped
        random walks. It cannot show that they are. Each simulation costs about as much as the fit.

        Parameters
        ----------
        archive
            The archives with the curves' epochs, if they have moved since the fit was made.
        simulations
            How many samples to simulate and fit.
        seed
            By default that of the fit.
        progress
            Show progress on standard error.

        Returns
        -------
        astropy.table.Table
            A row for each ``parameter`` of the relations in dex. ``true`` is the value that was
            simulated, and ``recovered`` the mean of the simulations' medians. Their difference is
            the ``bias``, with its ``bias_error``. ``width`` is the mean posterior standard
            deviation, and ``covered`` the share of the 90% intervals that held the true value.
        """
        from .recovery import recovery_table

        return recovery_table(self, archive, simulations, seed, progress)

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

    @property
    def _sampled_points(self) -> Floats:
        """The points as the chains drew them, before any narrowing."""
        return self._narrowing.undone(self._points) if self._narrowing else self._points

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
        if sample.has_several_curves_per_object:
            labels = np.strings.add(labels, np.strings.add("/", sample.bands))
        name = f"{sample.object_count:,} objects"
        return super()._observations._replace(name=name, labels=labels)

    def _parameters(self) -> list[Parameter]:
        return population_parameters(self._sample)

    def _wording(self) -> Wording:
        return population_wording(self._sample, self.settings.noise, self.posterior, self._summary)

    def _method(self) -> tuple[Method, str]:
        method = population_method(self._sample, self.settings, self._space.law, self._summary)
        curves = f"{len(self._sample):,} light curves{bands_in_words(self._sample)}"
        return method, f"{curves}, of {self._observations.name}"

    def _refit(self, **changes: Any) -> "PopulationFit":
        from .fit import fit_sample

        return fit_sample(self._sample, replace(self.settings, **changes), progress=False)


def ln_estimates(fit: PopulationFit, quantity: str) -> tuple[Floats, Floats]:
    """Return each curve's ln ``"sigma"`` or ln ``"tau"``: alone, and given the population."""
    alone = fit._sample.curves.alone @ POWERS[quantity]
    median = list(LEVELS).index("")
    return alone, fit._quantiles[:, list(POWERS).index(quantity), median]


def is_rest_frame(fit: PopulationFit) -> bool:
    """Return whether the fit's σ and τ are in the objects' rest frames."""
    return fit._sample.is_rest_frame


def sample_of(fit: PopulationFit) -> PopulationSample:
    """Return the data of the fit."""
    return fit._sample


def narrowed(fit: PopulationFit, draws: Posterior) -> Posterior:
    """Narrow draws of the weighted posterior, as the fit's own were for its several bands."""
    if not fit._narrowing:
        return draws
    return fit._space.posterior(fit._narrowing.applied(fit._space.points(draws)))


def widened(fit: PopulationFit, draws: Posterior) -> Posterior:
    """Reverse `narrowed`."""
    if not fit._narrowing:
        return draws
    return fit._space.posterior(fit._narrowing.undone(fit._space.points(draws)))
