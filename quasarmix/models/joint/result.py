"""The result of a joint fit."""

from typing import TYPE_CHECKING, Any

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.fit import Observations, Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.inference import CorrectedFit, DRWFit, as_sampled
from .calibration import intercalibrated_table
from .dataset import JointDataset
from .settings import JointSettings
from .summary import joint_label, parameters, wording

if TYPE_CHECKING:
    from astropy.table import Table

    from quasarmix.inference import Prediction


class JointFit(DRWFit):
    """The posterior of one object's bands and instruments, as `fit_joint` returns it.

    It is a `DRWFit` of the reference band, with the draws of the other bands and of the
    instruments added.

    Attributes
    ----------
    posterior : dict
        Draws of shape (chain, draw). ``mu``, ``sigma``, ``jitter``, ``offset_<instrument>`` and,
        in flux, ``scale_<instrument>`` are the reference band's. Every band has ``mu_<band>``,
        ``sigma_<band>``, ``jitter_<instrument>_<band>``, ``offset_<instrument>_<band>`` and
        ``scale_<instrument>_<band>``. A band's first instrument has no offset or scale.
    light_curve : LightCurve
        The epochs of all bands in order of time, moved and stretched onto the reference band's
        scale. `outlier_probability`, `outliers` and `residuals` follow this order.
    curves : tuple of LightCurve
        The epochs as they were fitted, one curve for each band, instrument and source.
    bands : tuple of str
        The bands, from blue to red.
    """

    settings: JointSettings

    def __init__(
        self,
        dataset: JointDataset,
        settings: JointSettings,
        posterior: Posterior,
        outlier_probability: Floats,
        summary: Row,
        corrected: CorrectedFit | None = None,
    ) -> None:
        super().__init__(dataset, settings, posterior, outlier_probability, summary, corrected)
        self.curves = dataset.curves
        self.bands = tuple(band.name for band in dataset.data.bands)
        self._data = dataset.data

    def predict(
        self,
        times: Any,
        *,
        band: str | None = None,
        draws: int = 200,
        paths: int = 0,
        seed: int | None = 0,
    ) -> "Prediction":
        """Return the latent curve at `times`, on the scale of one band's first instrument.

        Parameters
        ----------
        band
            By default the reference band.
        times, draws, paths, seed
            As for `DRWFit.predict`.
        """
        from quasarmix.inference import prediction_of

        number = self._data.reference if band is None else self._data.band_number(band)
        sampled = as_sampled(self)
        return prediction_of(sampled, times, draws=draws, paths=paths, seed=seed, band=number)

    @property
    def _latent_curves(self) -> list[tuple[str, str]]:
        return [(band.name, band.unit) for band in self._data.bands]

    def intercalibrated(self) -> "Table":
        """Return every epoch on the scale of its band's first instrument, in order of time.

        The columns are ``time``, ``band``, ``instrument``, ``mag`` and ``mag_err`` (or ``flux``
        and ``flux_err``), the fitted ``jitter``, the ``calibration_sd`` that the uncertain offset
        adds to all of an instrument's epochs alike, ``outlier_probability``, and the
        ``input_file`` and ``input_row``, counted from 0.
        """
        return intercalibrated_table(self._data, self.posterior, self.outlier_probability)

    @property
    def _observations(self) -> Observations:
        data = self._data
        constants = {"time": data.time, "error": data.error}
        constants |= {name: data.by_epoch(name) for name in ("band", "instrument")}
        name = joint_label(data, self.light_curve)
        return super()._observations._replace(
            name=name, observed={"value": data.value}, constants=constants
        )

    def _parameters(self) -> list[Parameter]:
        return list(parameters(self._data))

    def _wording(self) -> Wording:
        return wording(self._data, self.light_curve, self.settings, self._summary)
