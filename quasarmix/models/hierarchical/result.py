"""The result of a hierarchical fit."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.citation import Method
from quasarmix.core.fit import Fit, Observations, Parameter, Wording, inference_data
from quasarmix.core.records import Row
from quasarmix.core.units import set_unit
from quasarmix.lightcurve import describe_dropped
from . import pointwise
from .data import Measurements
from .publication import hierarchical_method
from .settings import HierarchicalSettings, in_data_units
from .summary import Effects, hierarchical_parameters, hierarchical_wording

if TYPE_CHECKING:
    from astropy.table import Table

# Draws × measurements up to which `to_arviz` includes the log-likelihood unasked.
_MOST_VALUES_BY_DEFAULT = 2_000_000


class HierarchicalFit(Fit):
    """The posterior of the two-level model, from `fit_hierarchical` or `fit_population`.

    Attributes
    ----------
    posterior : dict
        Draws of shape (chain, draw): ``beta`` (the mean, or the intercept), ``beta_<name>`` for
        each covariate, ``A`` (a variance) and, where they were sampled, ``theta`` and ``nu``.
    outlier_probability : numpy.ndarray
        P(z = 1) for each measurement: 0 under Gaussian errors and 1 under Student's t errors.
    random_effects, random_effects_sd : numpy.ndarray
        The posterior mean and standard deviation of each μᵢ.
    shrinkage : numpy.ndarray
        The posterior mean of Bᵢ = αᶻVᵢ / (αᶻVᵢ + A): 0 where μᵢ follows its own measurement and 1
        where it follows the population.
    y, error, labels : numpy.ndarray
        The measurements, their standard errors and their names, by default their 0-based rows.
    covariates : numpy.ndarray
        Shape (measurement, covariate), without a column for the intercept.
    covariate_names : tuple of str
    prior : HierarchicalPrior
        Every number as it was applied, in the data's units.
    alpha : float or None
        The variance inflation that ``"gaussian-mixture"`` errors used.
    settings
        The options of `fit_hierarchical` as attributes, with the seed that was used.
    """

    settings: HierarchicalSettings

    def __init__(
        self,
        data: Measurements,
        settings: HierarchicalSettings,
        posterior: Posterior,
        effects: Effects,
        summary: Row,
    ) -> None:
        super().__init__(settings, posterior, effects.outlier_probability, summary)
        self.y = data.y
        self.error = data.error
        self.covariates = data.covariates
        self.covariate_names = data.covariate_names
        self.labels = data.labels
        self.random_effects = effects.random_effects
        self.random_effects_sd = effects.random_effects_sd
        self.shrinkage = effects.shrinkage
        self.prior = in_data_units(settings.prior, data)
        self.alpha = None if math.isnan(summary["alpha"]) else float(summary["alpha"])
        self._data = data
        self._effects = effects

    @property
    def derived(self) -> Posterior:
        """Draws of ``scatter`` = √A, the population's standard deviation about its mean."""
        return {"scatter": np.sqrt(self.posterior["A"])}

    def table(self) -> "Table":
        """Return one row per measurement: its data, random effect, shrinkage and P(outlier)."""
        from astropy.table import Table

        columns = {"label": self.labels, "y": self.y, "error": self.error}
        columns.update(self._effects._asdict())
        for name, values in zip(self.covariate_names, self.covariates.T, strict=True):
            heading = f"covariate_{name}" if name in columns else name
            columns[heading] = values
        table = Table(columns)
        set_unit(table, ["y", "error", "random_effects", "random_effects_sd"], self._data.unit)
        return table

    def draw_random_effects(self, rows: Any = None, *, seed: int | None = 0) -> Floats:
        """Return draws of μᵢ that go with `posterior`, of shape (chain, draw, measurement).

        Parameters
        ----------
        rows
            Positions, a slice or a mask of the measurements. By default all of them, which takes
            8 bytes per draw and measurement.
        seed
            None gives new draws at each call.
        """
        return pointwise.draw_random_effects(self, rows, seed)

    def to_arviz(self, *, log_likelihood: bool | None = None, random_effects: bool = False) -> Any:
        """Return the fit as ArviZ data, which needs the ``arviz`` extra.

        Parameters
        ----------
        log_likelihood
            Include ln p(yᵢ | β, A, θ, ν), for ``arviz.loo`` and ``arviz.compare``. By default it
            is included while draws × measurements is at most two million.
        random_effects
            Include the draws of `draw_random_effects` as ``mu``.
        """
        effects = {"mu": self.draw_random_effects()} if random_effects else {}
        if log_likelihood is None:
            log_likelihood = self.posterior["A"].size * len(self.y) <= _MOST_VALUES_BY_DEFAULT
        log_densities = self._log_likelihood() if log_likelihood else None
        return inference_data(self, effects, log_densities)

    def _log_likelihood(self) -> Floats:
        return pointwise.log_likelihood(self)

    @property
    def _observations(self) -> Observations:
        constants = {"error": self.error}
        for name, values in zip(self.covariate_names, self.covariates.T, strict=True):
            constants[f"covariate_{name}"] = values
        return Observations(
            name=f"{len(self.y):,} measurements",
            noun="measurement",
            observed={"y": self.y},
            constants=constants,
            labels=self.labels,
            unit=self._data.unit,
        )

    def _parameters(self) -> list[Parameter]:
        return hierarchical_parameters(self._data)

    def _wording(self) -> Wording:
        return hierarchical_wording(self._data, self.settings.noise, self.alpha, self._summary)

    def _method(self) -> tuple[Method, str]:
        method = hierarchical_method(self._data, self.settings, self.prior, self.alpha)
        return method, self._observations.name

    def _refit(self, **changes: Any) -> "HierarchicalFit":
        from .fit import fit_measurements

        return fit_measurements(self._data, replace(self.settings, **changes))


def with_origin(fit: HierarchicalFit, columns: str, dropped: dict[str, int]) -> HierarchicalFit:
    """Record what was read as the data, and how many rows were left out for each reason."""
    fit._summary["columns"] = columns
    fit._summary["n_dropped"] = sum(dropped.values())
    fit._summary["dropped"] = describe_dropped(dropped)
    return fit
