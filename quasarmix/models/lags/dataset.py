"""The curves of a fit of lags, as the pipeline and the record see them."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from quasarmix.core.arguments import replaced, spelled
from quasarmix.core.arrays import Floats, median, read_only
from quasarmix.core.chains import Posterior, Run
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, naming
from quasarmix.core.records import Record, Row
from quasarmix.lightcurve import LightCurve, check_epoch_count
from quasarmix.models.joint import JointData, JointDataset, JointSettings
from quasarmix.photometry import matching
from .flags import seasons_of_reference
from .names import with_curve_names
from .power_law import wavelength_of_curve
from .settings import LagSettings
from .standard import Standard, standardised
from .summary import blank_row, judged_row, sampled_columns

if TYPE_CHECKING:
    from .problem import LagProblem

# The search splits each curve's gaps into long and short ones, which takes a few of them.
_FEWEST_TIMES = 3


class LagDataset(JointDataset):
    """Its `curves` are as a joint fit reads them. The bands of its `data` are the fit's curves."""

    def __init__(self, parts: Sequence[LightCurve], settings: LagSettings, reference: str | None):
        named = with_curve_names(parts, settings.kind)
        if reference is None and settings.kind == "continuum":
            reference = _bluest_of_first_input(named)
        of_joint = replaced(JointSettings(seed=0), reference_band=_reference(named, reference))
        super().__init__(JointData.of(named, of_joint))
        self.curves = tuple(parts)
        self._settings = settings

    @classmethod
    def of(cls, curves: Sequence[LightCurve], settings: Any) -> Self:
        with naming(curves[0].origin.source or curves[0].object_id or "the light curves"):
            check_epoch_count(sum(len(lc) for lc in curves))
            return cls(curves, settings, settings.reference)

    def with_curves(self, curves: Sequence[LightCurve], settings: Any) -> Self:
        return type(self)(curves, settings, self.whole.band)

    @classmethod
    def restored(cls, record: Record, settings: Any) -> Self:
        return cls(cls.restored_curves(record), settings, record.summary["band"])

    @cached_property
    def standard(self) -> Standard:
        return standardised(self.data, self.whole, self._settings)

    def check(self, min_epochs: int) -> None:
        """Refuse a curve that is too short, or that overlaps the reference at no lag."""
        with naming(self.whole.origin.source or self.whole.object_id or "the light curves"):
            bands = self.data.by_epoch("band")
            for band in self.data.bands:
                _check_length(band.name, self.data.time[bands == band.name], min_epochs)
            for echo in self.standard.design.echoes:
                _check_overlap(self.standard, echo)

    def problem(self, settings: Any) -> "LagProblem":  # type: ignore[override]
        from .problem import LagProblem

        # Averaging by night may have left too few epochs.
        self.check(min_epochs=_FEWEST_TIMES)
        return LagProblem.of(self.standard)

    @cached_property
    def visits(self) -> LightCurve:
        """The reference's times, as `LagProblem.curve` has them."""
        return replaced(self.whole, time=self.whole.time[self.standard.curve == 0])

    def monitored(self, settings: Any) -> list[str]:
        """Return the lags, and the times that make up any width."""
        coordinates = self.standard.design.coordinates
        return [each.name for each in coordinates if each.quantity in ("lag", "rise", "fall")]

    @classmethod
    def blank_row(cls, settings: Any, curves: Sequence[LightCurve]) -> Row:
        return blank_row(settings, curves)

    def sampled_columns(self, settings: Any, run: Run, outlier_probability: Floats) -> Row:
        return sampled_columns(self.standard.design, run, outlier_probability)

    def judged(
        self, problem: Any, settings: Any, first_look: Any, sampler: Any, run: Run, row: Row
    ) -> Row:
        return judged_row(self.standard, self.wavelengths, run, sampler.echo_tests(), row)

    @cached_property
    def wavelengths(self) -> list[float | None]:
        """Each curve's wavelength in nm, if it is one of a continuum and that is known."""
        names = [curve.name for curve in self.standard.design.curves]
        if self._settings.kind != "continuum":
            return [None] * len(names)
        given = dict(self._settings.wavelengths)
        origin = f"{self.whole.origin.survey} {self.whole.origin.source}"
        return [given.get(name) or wavelength_of_curve(name, origin, names) for name in names]

    def remarks(self) -> list[str]:
        from quasarmix.signals import image_names

        names = [curve.name for curve in self.standard.design.curves]
        remarks = []
        if not self._settings.has_images and image_names(self.curves):
            remarks.append("the curves are named like lensed images; for those use --kind lens")
        if unknown := [name for name, _ in self._settings.wavelengths if name not in names]:
            remarks.append(f"there is no curve {listed(unknown)} to give a wavelength to")
        return remarks

    def stretch(self, posterior: Posterior) -> Floats:
        """Return the factor that takes each epoch's variations to the reference's scale."""
        standard = self.standard
        design = standard.design
        ln_size = np.zeros(len(standard.time))
        for each in design.coordinates:
            if each.quantity in ("amplitude", "gain"):
                group = standard.curve if each.quantity == "amplitude" else standard.series
                size = median(posterior[each.name].ravel()) / each.factor
                ln_size[group == each.place] += np.log(size)
        return design.curves[0].scale / standard.scale * np.exp(-ln_size)

    def light_curve(self, posterior: Posterior) -> LightCurve:
        """Return every epoch at its own time, about its series' median on the reference's scale."""
        standard = self.standard
        stretch = self.stretch(posterior)
        centre = standard.design.curves[0].centre
        return replaced(
            self.whole,
            value=read_only(centre + stretch * standard.scale * standard.value),
            error=read_only(stretch * self.whole.error),
            instrument=read_only(self.data.by_epoch("instrument")),
        )

    def noise_variance(self, posterior: Posterior) -> Floats:
        jitter = np.zeros(len(self.standard.design.series))
        for each in self.standard.design.coordinates:
            if each.quantity == "jitter":
                jitter[each.place] = median(posterior[each.name].ravel())
        variance = self.whole.error**2 + jitter[self.standard.series] ** 2
        return self.stretch(posterior) ** 2 * variance


def _bluest_of_first_input(named: Sequence[LightCurve]) -> str | None:
    """Choose among the bands of one table, whose order depends on how its rows were sorted."""
    origin = named[0].origin
    names = [lc.band for lc in named if origin.source and lc.origin.source == origin.source]
    wavelengths = {name: wavelength_of_curve(name, origin.survey, names) or 0.0 for name in names}
    if not wavelengths or not all(wavelengths.values()):
        return None
    return min(wavelengths, key=wavelengths.__getitem__)


def _reference(named: Sequence[LightCurve], asked: str | None) -> str:
    """Return the name of the curve that was asked for, or else of the first."""
    names = list(dict.fromkeys(lc.band for lc in named))
    if len(names) < 2:
        called = f", {names[0]}" if names[0] else ""
        raise TooFewEpochsError(
            f"a lag needs at least two curves, and there is one{called}. Give a file for each, or "
            f"name the column that tells them apart with {spelled('band_column')}"
        )
    found = names if asked is None else matching(asked, names, {})
    if not found:
        raise TooFewEpochsError(
            f"there is no curve {asked!r} to take as the reference; the curves are "
            f"{listed(names)}. Choose with {spelled('reference')}"
        )
    return found[0]


def _check_length(name: str, time: Floats, min_epochs: int) -> None:
    if len(time) < max(min_epochs, _FEWEST_TIMES):
        raise TooFewEpochsError(
            f"{name} has {len(time)} usable epochs, fewer than the "
            f"{max(min_epochs, _FEWEST_TIMES)} that each curve needs (min_epochs, --min-epochs); "
            f"leave it out, or choose the others with {spelled('bands')}"
        )
    if time[0] == time[-1]:
        raise QuasarmixError(f"all {len(time)} epochs of {name} are at one time, {time[0]:g}")


def _check_overlap(standard: Standard, echo: int) -> None:
    design = standard.design
    seasons = seasons_of_reference(standard)
    time = standard.time[standard.curve == echo]
    if seasons.overlap(time, *design.lag_range):
        return
    of_reference = standard.time[standard.curve == 0]
    lowest, highest = design.lag_range
    raise QuasarmixError(
        f"{design.curves[echo].name} (t = {time[0]:.1f} to {time[-1]:.1f}) does not overlap the "
        f"seasons of {design.curves[0].name} (t = {of_reference[0]:.1f} to {of_reference[-1]:.1f}) "
        f"at any lag from {lowest:g} to {highest:g} days. Check that their times have one zero "
        f"and one unit, or give another {spelled('lag_range')}"
    )
