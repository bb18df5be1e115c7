"""The result of one fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import Posterior, outlier_mask, random_stream
from quasarmix.core.fit import Fit, Observations, Parameter, Wording, inference_data
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve, label
from ._flags import departure_flags
from ._settings import DRWSettings
from ._summary import derived_draws, drw_parameters, drw_wording

if TYPE_CHECKING:
    from ._checks import Residuals
    from ._predict import Prediction
    from ._problem import Problem


class DRWFit(Fit):
    """The posterior of a damped random walk, as `fit_drw` and `open_archive` return it.

    Attributes
    ----------
    posterior : dict
        Draws of shape (chain, draw): ``mu``, ``sigma`` (unit/√day), ``tau`` (days) and, where
        they were sampled, ``theta``, ``nu`` and ``jitter`` (a standard deviation).
    outlier_probability : numpy.ndarray
        P(z = 1) for each epoch of `light_curve`. By the models' definitions it is 0 under
        Gaussian errors and 1 under Student's t errors. With ``nightly``, it is the probability
        that the epoch's night is an outlier, or that the epoch is one within its night.
    light_curve : LightCurve
        The epochs that were fitted.
    settings
        The options of `fit_drw` as attributes, with the seed that was used.
    """

    settings: DRWSettings
    _figure = "overview"

    def __init__(
        self,
        light_curve: LightCurve,
        settings: DRWSettings,
        posterior: Posterior,
        outlier_probability: Floats,
        summary: Row,
        corrected: "tuple[DRWFit, Ints] | None" = None,
    ) -> None:
        super().__init__(settings, posterior, outlier_probability, summary)
        self.light_curve = light_curve
        # The same posterior with the curve that was sampled, and each epoch's place in that curve.
        self._corrected = corrected

    @property
    def _basis(self) -> "DRWFit":
        """The fit of the nightly means or of the corrected errors, if there are any."""
        return self._corrected[0] if self._corrected else self

    @property
    def outliers(self) -> Ints:
        """The epochs that ``n_outliers`` counts: their probability is above (1 + θ)/2."""
        return outlier_mask(self._error_draws, self.outlier_probability).nonzero()[0]

    @property
    def _error_draws(self) -> Posterior:
        """θ and ν, where the model has them, among others."""
        return self.posterior

    @property
    def derived(self) -> Posterior:
        """Draws of ``sf_inf``, ``rms`` and, with a redshift, ``tau_rest`` and ``sigma_rest``."""
        return derived_draws(self.posterior, self.light_curve.redshift)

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
        from ._predict import predict

        return predict(self._basis, times, draws=draws, paths=paths, seed=seed)

    def residuals(self) -> "Residuals":
        """Return each epoch's or night's one-step residual, and a test of their whiteness."""
        from ._checks import residuals

        return residuals(self._basis)

    def departures(self) -> Row:
        """Test the epochs for a period, a flare and misstated errors.

        Returns those columns of `summary`, and its ``flags``. A new fit has them already; this
        gives them for one from an archive that lacks them.
        """
        from ._departures import departures_of

        row = departures_of(self._basis.light_curve, self._series())
        flags = [*self.flags, *departure_flags(row, self.settings.jitter)]
        return row | {"flags": ",".join(dict.fromkeys(flags))}

    def _series(self) -> list[LightCurve]:
        """Return the curves whose errors were stated together."""
        return [self.light_curve]

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """Return the fit as ArviZ data, which needs the ``arviz`` extra.

        Parameters
        ----------
        log_likelihood
            Include each epoch's leave-one-out log-likelihood, for ``arviz.loo`` and
            ``arviz.compare``. It takes 8 bytes per draw and epoch.
        """
        from ._checks import leave_one_out_log_likelihood

        pointwise = leave_one_out_log_likelihood(self._basis) if log_likelihood else None
        return inference_data(self._basis, self.derived, pointwise)

    @property
    def _observations(self) -> Observations:
        lc = self.light_curve
        arrays = {"value": lc.value}, {"time": lc.time, "error": lc.error}
        return Observations(label(lc), "epoch", *arrays, time=lc.time, unit=lc.unit)

    def _problem(self) -> "Problem":
        from ._problem import standardise

        return standardise(self.light_curve, self.settings)

    def _noise_variance(self) -> Floats:
        """Return the variance of each epoch of `light_curve`, with the jitter."""
        return self.light_curve.error**2 + np.median(self.posterior.get("jitter", 0.0)) ** 2

    def _parameters(self) -> list[Parameter]:
        return drw_parameters(self.light_curve.unit)

    def _wording(self) -> Wording:
        return drw_wording(self.light_curve, self.settings, self._summary, label(self.light_curve))

    def _refit(self, **changes: Any) -> "DRWFit":
        from ._fit import fit_curve

        settings = replace(self.settings.with_chains, **changes)
        return fit_curve(self.light_curve, settings, random_stream(settings.seed))
