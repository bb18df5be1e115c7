"""The result of a fit of lags."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.citation import Method, in_words
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Observations, Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.core.units import DAYS, set_unit
from quasarmix.inference import CurveFit, as_sampled, dataset_of
from quasarmix.photometry import matching
from .dataset import LagDataset
from .flags import modes_of_echo
from .modes import Mode
from .publication import lag_method
from .report import lag_label, wording
from .settings import LagSettings
from .summary import law_of, parameters, rest_frame, widths

if TYPE_CHECKING:
    from astropy.table import Table

    from quasarmix.inference import Prediction

# A mode that is less likely than this is a few stray draws, and is not listed.
_LEAST_LISTED = 0.01


class LagFit(CurveFit):
    """The posterior of the lags of one object's curves, as `fit_lags` returns it.

    Attributes
    ----------
    posterior : dict
        Draws of shape (chain, draw). ``lag_<curve>`` is in days in the observed frame, and is
        positive if that curve is late. The manual's page on lags lists the others.
    outlier_probability : numpy.ndarray
        As for `DRWFit`, for each epoch of `light_curve`.
    light_curve : LightCurve
        The epochs of all curves in order of time, not shifted, and stretched to the reference's
        amplitude. `outlier_probability`, `outliers`, `residuals` and `intercalibrated` follow
        this order.
    """

    settings: LagSettings
    _dataset: LagDataset

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the curves. The first is the reference."""
        return tuple(curve.name for curve in self._dataset.standard.design.curves)

    @property
    def modes(self) -> "Table":
        """The modes of each lag that have a probability of at least 1%, likeliest first.

        The columns are the ``curve``, the mode's median ``lag`` in days with its 68% interval,
        ``lag_lo`` and ``lag_hi``, and its ``probability``.
        """
        from astropy.table import Table

        rows = []
        for name, modes in self._modes.items():
            rows += [{"curve": name, **mode._asdict()} for mode in modes]
        table = Table(rows, units=dict.fromkeys(["lag", "lag_lo", "lag_hi"], "d"))
        for name in table.colnames[1:]:
            table[name].format = ".4g"
        return table

    @cached_property
    def _modes(self) -> dict[str, list[Mode]]:
        standard = dataset_of(as_sampled(self)).standard
        found = {}
        for echo in standard.design.echoes:
            curve = standard.design.curves[echo]
            best, *rivals = modes_of_echo(standard, echo, self.posterior[f"lag_{curve.suffix}"])
            found[curve.name] = [best, *(m for m in rivals if m.probability >= _LEAST_LISTED)]
        return found

    @property
    def derived(self) -> Posterior:
        """Draws of each ``width_<curve>``, of any power law, and of rest-frame lags and widths."""
        design = self._dataset.standard.design
        draws = widths(design, self.posterior)
        redshift = self.light_curve.redshift
        if redshift is not None:
            draws |= rest_frame(self.posterior | draws, redshift)
            del draws["redshift"]
        law = law_of(design, self._dataset.wavelengths, self.posterior, self._summary)
        if law:
            draws |= {"power_law_index": law.exponent, "power_law_lag": law.lag}
        return draws

    def predict(
        self,
        times: Any,
        *,
        curve: str | None = None,
        draws: int = 200,
        paths: int = 0,
        seed: int | None = 0,
    ) -> "Prediction":
        """Return one curve without its errors at `times`, as all the curves together tell of it.

        Parameters
        ----------
        curve
            By default the reference. The result is on the scale of the curve's first instrument,
            and has the curve's own delay, smoothing and drift.
        times, draws, paths, seed
            As for `DRWFit.predict`.
        """
        from quasarmix.inference import prediction_of

        found = self.names if curve is None else matching(str(curve), list(self.names), {})
        if not found:
            raise QuasarmixError(f"there is no curve {curve!r}; they are {listed(self.names)}")
        number = self.names.index(found[0])
        sampled = as_sampled(self)
        return prediction_of(sampled, times, draws=draws, paths=paths, seed=seed, band=number)

    @property
    def _latent_curves(self) -> list[tuple[str, str]]:
        return [(curve.name, curve.unit) for curve in self._dataset.standard.design.curves]

    def intercalibrated(self) -> "Table":
        """Return every epoch on the reference's scale, without its own level, offset and drift.

        The columns are ``time``, ``curve``, ``instrument``, ``mag`` and ``mag_err`` (or ``flux``
        and ``flux_err``), the ``shifted_time``, which is the time less the lag,
        ``outlier_probability``, and the ``input_file`` and ``input_row``, counted from 0. Each
        lag is that of its best mode.
        """
        from astropy.table import Table

        dataset = self._dataset
        data = dataset.data
        lc = self.light_curve
        best = self._in_best_modes()
        stretch = dataset.stretch(best)
        variation = stretch * (data.value - self._levels(best))
        is_reference = dataset.standard.curve == 0
        level = dataset.standard.design.curves[0].centre - median(variation[is_reference])
        lags = np.array([0.0, *(modes[0].lag for modes in self._modes.values())])

        name = "flux" if lc.is_flux else "mag"
        table = Table(
            {
                "time": data.time,
                "curve": data.by_epoch("band"),
                "instrument": data.by_epoch("instrument"),
                name: level + variation,
                f"{name}_err": stretch * data.error,
                "shifted_time": data.time - lags[dataset.standard.curve],
                "outlier_probability": self.outlier_probability,
                "input_file": data.input_files(),
                "input_row": data.rows,
            }
        )
        set_unit(table, ["time", "shifted_time"], DAYS)
        set_unit(table, [name, f"{name}_err"], lc.unit)
        return table

    def _in_best_modes(self) -> Posterior:
        """Return the tenth of the draws whose lags are nearest to those of the best modes."""
        distance = np.zeros(self.posterior["tau"].shape)
        echoes = self._dataset.standard.design.curves[1:]
        for curve, (best, *_) in zip(echoes, self._modes.values(), strict=True):
            width = max(best.lag_hi - best.lag_lo, 1e-9)
            distance += np.abs(self.posterior[f"lag_{curve.suffix}"] - best.lag) / width
        is_near = distance <= np.quantile(distance, 0.1)
        return {name: draws[is_near] for name, draws in self.posterior.items()}

    def _levels(self, draws: Posterior) -> Floats:
        """Return the part of each epoch that is not the source's, in its own unit."""
        sampled = as_sampled(self)
        problem = dataset_of(sampled).problem(sampled.settings)
        rng = random_stream(self.settings.seed, "levels")
        standard = problem.standard
        centre = np.array([series.centre for series in standard.design.series])[standard.series]
        levels = centre + standard.scale * problem.levels(draws, sampled.outlier_probability, rng)
        return levels[self._corrected.place] if self._corrected else levels

    def departures(self, *, period_range: Any = None) -> Row:
        """A fit of lags has no such tests. Fit each curve with `fit_drw` to make them."""
        raise QuasarmixError(
            "a fit of lags is not tested for periods or flares; fit each curve with fit_drw"
        )

    def _departures(self, first_look: Any, period_range: Any) -> Row:
        return {}

    @property
    def _observations(self) -> Observations:
        data = self._dataset.data
        constants = {"time": data.time, "error": data.error}
        constants |= {"curve": data.by_epoch("band"), "instrument": data.by_epoch("instrument")}
        return super()._observations._replace(
            name=lag_label(self._dataset), observed={"value": data.value}, constants=constants
        )

    def _parameters(self) -> list[Parameter]:
        return list(parameters(self._dataset.standard.design))

    def _method(self) -> tuple[Method, str]:
        searched = (self._summary["range_lo"], self._summary["range_hi"])
        reference, *echoes = self.names
        data = f"{in_words(echoes)} behind {reference} ({len(self.light_curve):,} epochs in all)"
        settings = replaced(self.settings, lag_range=searched)
        return lag_method(settings, [self.light_curve.unit]), data

    def _wording(self) -> Wording:
        return wording(self._dataset, self._modes, self._summary)
