"""The result of fitting a process to light curves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from quasarmix.core.arrays import Floats, Ints, read_only
from quasarmix.core.chains import Posterior, outlier_threshold, random_stream
from quasarmix.core.citation import Method
from quasarmix.core.fit import Fit, Observations, Parameter, Wording, inference_data, outliers_of
from quasarmix.core.records import Row
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import label
from quasarmix.signals import PeriodRange, checked_period_range
from .dataset import Dataset
from .flags import DEPARTURE_FLAGS, departure_flags
from .settings import CurveSettings
from .summary import curve_parameters, curve_wording, derived_draws
from .verdicts import Verdicts, verdicts_of

if TYPE_CHECKING:
    from quasarmix.signals import Evidence
    from .predict import Prediction
    from .residuals import Residuals


class CorrectedFit(NamedTuple):
    """The fit as the chains saw it: of nightly means, or of epochs with corrected errors."""

    #: The same posterior, with the epochs that were sampled.
    fit: "CurveFit"
    #: For each of the original epochs, the index of the sampled epoch that it went into.
    place: Ints


class CurveFit(Fit):
    """The posterior of any process, fitted to one light curve or to several."""

    settings: CurveSettings
    #: Whether `outlier_probability` is the `excess_probability`, and not P(z = 1).
    _has_excess_probability = False

    def __init__(
        self,
        dataset: Dataset,
        settings: CurveSettings,
        posterior: Posterior,
        outlier_probability: Floats,
        summary: Row,
        corrected: CorrectedFit | None = None,
    ) -> None:
        super().__init__(settings, posterior, outlier_probability, summary)
        self.light_curve = dataset.light_curve(posterior)
        self._dataset = dataset
        self._corrected = corrected

    def _restated(
        self,
        dataset: Dataset,
        settings: CurveSettings,
        outlier_probability: Floats,
        summary: Row,
        place: Ints,
    ) -> Self:
        """Return this fit of corrected epochs as a fit of the original ones, in `dataset`."""
        corrected = CorrectedFit(self, place)
        return type(self)(
            dataset, settings, self.posterior, outlier_probability, summary, corrected
        )

    @property
    def outliers(self) -> Ints:
        """The positions of the epochs that ``n_outliers`` counts."""
        return outliers_of(self).nonzero()[0]

    @property
    def _outlier_threshold(self) -> float:
        return 0.5 if self._has_excess_probability else outlier_threshold(self._error_draws)

    @property
    def _error_draws(self) -> Posterior:
        """θ and ν, where the model has them, among others."""
        return self.posterior

    @property
    def derived(self) -> Posterior:
        """Draws of ``sf_inf``, ``rms`` and, with a redshift, ``tau_rest`` and ``sigma_rest``."""
        return derived_draws(self.settings.process, self.posterior, self.light_curve.redshift)

    def predict(
        self, times: Any, *, draws: int = 200, paths: int = 0, seed: int | None = 0
    ) -> "Prediction":
        """Return the latent curve at `times`, averaged over the posterior.

        Parameters
        ----------
        times
            Days or a Quantity on the light curve's own axis, in any order. If that axis is one
            of dates, they may also be a Time, dates, MJD, JD, or the numbers of any input's time
            column. There is a warning if all are far outside the data.
        draws
            How many posterior draws, of all chains together, to average over.
        paths
            How many sample paths to return.
        seed
            Seeds the paths and the outliers' variances; None gives new ones at each call.
        """
        from .predict import prediction_of

        return prediction_of(as_sampled(self), times, draws=draws, paths=paths, seed=seed)

    @property
    def _latent_curves(self) -> list[tuple[str, str]]:
        """The name and unit of each curve that can be predicted, in `prediction_of`'s order."""
        return [(self.light_curve.band, self.light_curve.unit)]

    def residuals(self) -> "Residuals":
        """Return each epoch's or night's one-step residual, and a test of their whiteness."""
        from .residuals import residuals_of

        return residuals_of(as_sampled(self))

    def departures(self, *, period_range: Any = None) -> Row:
        """Test the epochs for a period, a flare, smoothness, misstated errors and other structure.

        Returns those columns of `summary`, the largest change, the ``flags`` and the verdicts. A
        new fit has them already; this gives them for one from an archive that lacks them.

        Parameters
        ----------
        period_range
            Other periods to search than the fit's own, as for `fit_drw`.
        """
        return self._departures(
            None, checked_period_range(period_range) or self.settings.period_range
        )

    def period_chance(
        self, *, period_range: Any = None, simulations: int = 1000, seed: int | None = 0
    ) -> float:
        """Return the chance that the fitted process makes a period as good as the best, by itself.

        The summary's ``period_chance`` comes from a formula. This searches curves that are
        simulated from the posterior, at the same times and errors. If k of n do as well, the result
        is (k + 1)/(n + 1). It does not allow for the number of objects that you searched.

        Parameters
        ----------
        period_range
            Other periods to search than the fit's own, as for `fit_drw`.
        simulations
            How many curves to simulate. Each takes about a millisecond in the usual range.
        seed
            None gives new simulations at each call.
        """
        from .period_chance import simulated_chance

        period_range = checked_period_range(period_range) or self.settings.period_range
        return simulated_chance(self, period_range, simulations, seed)

    def _departures(self, first_look: "Evidence | None", period_range: PeriodRange | None) -> Row:
        """`first_look` is any evidence of the sampled curve that is at hand."""
        from quasarmix.signals import departures_of

        sampled = as_sampled(self).light_curve
        row = departures_of(
            sampled, self._dataset.curves, first_look, self.light_curve, period_range
        )
        row |= _largest_change(as_sampled(self))
        explained: list[str] = []
        if not self.settings.process.is_walk:
            residuals = self.residuals()
            row["residual_p"] = residuals.p_value
            explained = self._explained_flags(residuals)

        flags = [flag for flag in self.flags if flag not in DEPARTURE_FLAGS]
        flags += departure_flags(self._summary | row, self.settings.jitter, explained, period_range)
        return row | self._verdicts(flags)._asdict() | {"flags": ",".join(flags)}

    def _verdicts(self, flags: Sequence[str]) -> Verdicts:
        return verdicts_of(flags)

    def _explained_flags(self, residuals: "Residuals") -> list[str]:
        """Return the `DEPARTURE_FLAGS` that do not apply, for a process that is not the walk."""
        return ["smooth"]

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """Return the fit as ArviZ data, which needs the ``arviz`` extra.

        Parameters
        ----------
        log_likelihood
            Include each epoch's leave-one-out log-likelihood, for ``arviz.loo`` and
            ``arviz.compare``. It takes 8 bytes per draw and epoch.
        """
        from .residuals import leave_one_out_log_likelihood

        sampled = as_sampled(self)
        pointwise = leave_one_out_log_likelihood(sampled) if log_likelihood else None
        return inference_data(sampled, self.derived, pointwise)

    @property
    def _observations(self) -> Observations:
        lc = self.light_curve
        return Observations(
            name=label(lc),
            noun="epoch",
            observed={"value": lc.value},
            constants={"time": lc.time, "error": lc.error},
            time=lc.time,
            unit=lc.unit,
        )

    def _parameters(self) -> list[Parameter]:
        return curve_parameters(self.settings.process, self.light_curve.unit)

    def _wording(self) -> Wording:
        lc = self.light_curve
        return curve_wording(lc, self._dataset.curves, self.settings, self._summary, label(lc))

    def _method(self) -> tuple[Method, str]:
        lc = self.light_curve
        # A curve that passed a screen was sampled like any other.
        method = model_of(self.settings).method(self.settings.with_chains, [lc.unit])
        return method, f"the {len(lc):,} epochs of {self._observations.name}"

    def _refit(self, **changes: Any) -> Any:
        from .pipeline import fit_dataset

        # An estimate is refitted with chains. The curves are combined anew, since the changes may
        # affect how.
        settings = replace(self.settings.with_chains, **changes)
        dataset = self._dataset.of(self._dataset.curves, settings)
        fit_type = model_of(settings).fit_type
        return fit_dataset(fit_type, dataset, settings, random_stream(settings.seed))


# The reference promises that a `JointFit` and a `DRWEstimate` are each a `DRWFit`. Models may not
# import one another, so the class is defined here.
class DRWFit(CurveFit):
    """The posterior of a damped random walk, as `fit_drw` and `open_archive` return it.

    Attributes
    ----------
    posterior : dict
        Draws of shape (chain, draw): ``mu``, ``sigma`` (unit/√day), ``tau`` (days) and, where
        they were sampled, ``theta``, ``nu`` and ``jitter`` (a standard deviation).
    outlier_probability : numpy.ndarray
        P(z = 1) for each epoch of `light_curve`. By the models' definitions it is 0 under
        Gaussian errors and 1 under Student's t errors. With ``nightly``, it is the probability
        that the epoch's night is an outlier, or that the epoch is one within its night. Under the
        survey recipe, which lets θ be large, it is only the part beyond θ that the epoch's own
        value earns, (P(z = 1) − θ)/(1 − θ). The `outliers` are then the epochs above 0.5.
    light_curve : LightCurve
        The epochs that were fitted.
    settings
        The options of `fit_drw` as attributes, with the seed that was used.
    """


def as_sampled(fit: CurveFit) -> CurveFit:
    """Return the fit of the nightly means or of the corrected errors, or else `fit` itself."""
    return fit._corrected.fit if fit._corrected else fit


def _largest_change(sampled: CurveFit) -> Row:
    """Return the columns of the largest change, for a fit of the epochs that were sampled."""
    from quasarmix.signals import largest_change

    lc = sampled.light_curve
    row = sampled._summary
    is_kept = ~outliers_of(sampled)
    error = np.sqrt(sampled._dataset.noise_variance(sampled.posterior))
    epochs = (read_only(column[is_kept]) for column in (lc.time, lc.value, error))
    return largest_change(*epochs, tau=row["tau"], sf_inf=row["sf_inf"], is_flux=lc.is_flux)


def dataset_of(fit: CurveFit) -> Any:
    """Return the `Dataset` that was fitted."""
    return fit._dataset
