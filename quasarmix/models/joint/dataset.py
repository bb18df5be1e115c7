"""One object's bands and instruments, as the pipeline and the record see them."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats, Ints, read_only
from quasarmix.core.chains import Posterior
from quasarmix.core.exceptions import naming
from quasarmix.core.records import Record, Row
from quasarmix.inference import Dataset, StoredCurves, check_curve, curve_details, restored_curve
from quasarmix.lightcurve import LightCurve, check_epoch_count, inputs_of
from .calibration import moved
from .data import JointData, with_reference
from .settings import JointSettings
from .summary import as_one_curve, blank_row, own_columns

if TYPE_CHECKING:
    from quasarmix.inference import Weighing
    from quasarmix.signals import Evidence
    from .problem import JointProblem
    from .sampler import JointSampler


class JointDataset(Dataset):
    """Curves that all follow one walk. Its row has the name and the unit of the reference band."""

    def __init__(self, data: JointData) -> None:
        self.data = data
        self.curves = data.curves
        reference = data.bands[data.reference]
        self.whole = replaced(
            as_one_curve(data.curves, data.time, data.value, data.error),
            rows=read_only(data.rows),
            band=reference.name,
            unit=reference.unit,
        )

    @classmethod
    def of(cls, curves: Sequence[LightCurve], settings: JointSettings) -> Self:
        with naming(curves[0].origin.source or curves[0].object_id or "the light curves"):
            check_epoch_count(sum(len(lc) for lc in curves))
            return cls(JointData.of(curves, settings))

    def with_curves(self, curves: Sequence[LightCurve], settings: JointSettings) -> Self:
        return type(self)(JointData.of(curves, with_reference(settings, self.data)))

    @property
    def in_curve(self) -> Ints:
        return self.data.in_curve

    def check(self, min_epochs: int) -> None:
        # The message counts the epochs of all bands, so it must not name the reference band.
        check_curve(replaced(self.whole, band=""), min_epochs)

    def problem(self, settings: JointSettings) -> "JointProblem":
        from .problem import standardise

        return standardise(self.data, settings)

    @cached_property
    def visits(self) -> LightCurve:
        from .evidence import visit_times

        return replaced(self.whole, time=visit_times(self.data))

    def monitored(self, settings: JointSettings) -> list[str]:
        """Return τ and each amplitude, offset and gain, and the means if bounds may hold them."""
        data = self.data
        parameters = [band.names.sigma for band in data.bands]
        if settings.prior.mu_bounds:
            parameters += [band.names.mu for band in data.bands]
        parameters += [series.names.offset for series in data.series]
        if data.has_gains:
            parameters += [series.names.gain for series in data.series]
        return ["tau", *(names[0] for names in parameters if names)]

    def weigh(
        self,
        problem: "JointProblem",
        settings: JointSettings,
        first_look: "Evidence",
        sampler: "JointSampler",
        posterior: Posterior,
        row: Row,
    ) -> "Weighing":
        from .evidence import weigh_jointly

        return weigh_jointly(problem, settings, self.visits.time, posterior, sampler.trace)

    @classmethod
    def blank_row(cls, settings: JointSettings, curves: Sequence[LightCurve]) -> Row:
        return blank_row(settings, curves)

    def own_columns(self, posterior: Posterior) -> Row:
        return own_columns(self.data, posterior)

    def remarks(self) -> list[str]:
        from quasarmix.signals import remarks_on_lags

        return remarks_on_lags(self.curves)

    def light_curve(self, posterior: Posterior) -> LightCurve:
        """Return every epoch, moved and stretched onto the reference band's scale."""
        epochs = moved(self.data, posterior, self.data.reference)
        return replaced(
            self.whole,
            value=read_only(epochs.value),
            error=read_only(epochs.error),
            instrument=read_only(self.data.by_epoch("instrument")),
        )

    def noise_variance(self, posterior: Posterior) -> Floats:
        epochs = moved(self.data, posterior, self.data.reference)
        return epochs.error**2 + epochs.jitter**2

    def stored(self) -> StoredCurves:
        details = {"source": self.whole.origin.source, "curves": details_of_curves(self.curves)}
        return StoredCurves({"curve": self.in_curve}, details)

    @classmethod
    def restored_curves(cls, record: Record) -> list[LightCurve]:
        curves = []
        for number, details in enumerate(record.details["curves"]):
            is_own = record.data["curve"] == number
            arrays = {name: values[is_own] for name, values in record.data.items()}
            lc = restored_curve(arrays, details, record.summary)
            curves.append(
                replaced(
                    lc, band=details["band"], instrument=details["instrument"], unit=details["unit"]
                )
            )
        return curves

    @classmethod
    def restored(cls, record: Record, settings: JointSettings) -> Self:
        as_fitted = replaced(settings, reference_band=record.summary["band"] or None)
        return cls(JointData.of(cls.restored_curves(record), as_fitted))


def details_of_curves(curves: Sequence[LightCurve]) -> list[dict[str, Any]]:
    """Return what a record keeps of each curve beside its epochs."""
    found = []
    for lc in curves:
        details = curve_details(lc)
        details |= {"band": lc.band, "instrument": lc.instrument, "unit": lc.unit}
        if lc.origin.joined:
            details |= {"sources": inputs_of(lc), "runs": lc.origin.runs}
        found.append(details)
    return found
