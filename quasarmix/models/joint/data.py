"""One object's epochs by band and instrument, with their priors in the data's units.

An epoch of series s, one instrument in band b, is offset_s + gain_s · (μ_b + a_b X(t)) + error.
Each band's first series is its standard, with offset 0 and gain 1. Magnitudes have no gains.
Users know the gain as ``scale``. The code keeps that word for the scatter that standardises a band.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced, spelled, spelled_with
from quasarmix.core.arrays import Array, Floats, Ints, median
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.lightcurve import LightCurve, input_of_each_epoch, inputs_of
from quasarmix.photometry import MAG_PER_LN_FLUX, NO_COLUMN, matching, share_unit, share_zero
from quasarmix.processes import centre_and_scatter
from quasarmix.processes.drw import FLUX_SCATTER_IN_MAGNITUDES
from .names import BandNames, Namer, SeriesNames, by_wavelength
from .settings import JointSettings

#: ln gain stays within this of `Series.rough_gain`.
WIDEST_LN_GAIN = 15.0
# A sweep costs the epochs times the square of this, and more are unlikely to be instruments.
_MOST_SERIES = 100
_USUAL_REFERENCES = ("g", "r")
# A median this many scatters above zero shows a flux's scale.
_WELL_ABOVE_ZERO = 3.0


class Band(NamedTuple):
    """One band, on the scale of its standard series."""

    name: str
    unit: str
    #: The standard series' median, and the scatter that the prior of the amplitude refers to.
    centre: float
    scale: float
    names: BandNames


class Series(NamedTuple):
    """The epochs of one instrument in one band."""

    band: int
    instrument: str
    unit: str
    size: int
    median: float
    median_error: float
    names: SeriesNames
    #: The scale of the offset's Cauchy prior about 0, which is infinite for a flat one.
    offset_scale: float = math.inf
    #: A first guess of the gain, and the centre and scale of the Cauchy prior of ln gain.
    rough_gain: float = 1.0
    ln_gain: tuple[float, float] = (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class JointData:
    """All epochs in order of time. The first `series` are the standards of `bands`, in order."""

    curves: tuple[LightCurve, ...]
    bands: tuple[Band, ...]
    series: tuple[Series, ...]
    reference: int
    #: The longest curve, whose scatter carries the priors over to flux.
    anchor: LightCurve
    time: Floats
    value: Floats
    error: Floats
    rows: Ints
    #: Each epoch's place in `curves`, and in `series`.
    in_curve: Ints
    in_series: Ints

    @property
    def has_gains(self) -> bool:
        return self.anchor.is_flux

    def standard_of(self, band: int) -> Series:
        """Return the series that sets a band's scale, which is that of its first instrument."""
        return self.series[band]

    def by_epoch(self, attribute: str) -> Array:
        """Return an attribute of each epoch's curve, such as ``band``."""
        return np.array(list(map(attrgetter(attribute), self.curves)))[self.in_curve]

    def input_files(self) -> Array:
        """Return the input that gave each epoch."""
        files = np.empty(len(self.time), dtype=object)
        for number, lc in enumerate(self.curves):
            files[self.in_curve == number] = np.array(inputs_of(lc))[input_of_each_epoch(lc)]
        return files.astype(str)

    def band_number(self, name: object) -> int:
        """Return the place in `bands` of the band that a user names."""
        names = [band.name for band in self.bands]
        found = matching(str(name), names, {})
        if not found:
            raise QuasarmixError(f"there is no band {name!r}; the bands are {listed(names)}")
        return names.index(found[0])

    @classmethod
    def of(cls, curves: Sequence[LightCurve], settings: JointSettings) -> "JointData":
        """Arrange curves that each have one band and instrument, on one time axis."""
        band_names = by_wavelength(curves)
        groups = _grouped(curves, band_names)
        reference = band_names.index(reference_band(curves, settings))
        members = [[curves[index] for index in group] for group in groups]
        anchor = max(curves, key=len)
        namer = Namer(band_names[reference])
        # The bands are named first, so that they keep their names if an instrument's would clash.
        parameter_names = [namer.of_band(name) for name in band_names]

        series = []
        for number, member_curves in enumerate(members):
            band = band_names.index(member_curves[0].band)
            is_standard = number < len(band_names)
            new = _series(member_curves, band, namer, is_standard=is_standard)
            if not is_standard:
                new = _with_priors(new, member_curves[0], members[band][0], settings)
            series.append(new)

        bands = []
        for number, name in enumerate(band_names):
            standard = series[number]
            scale = _scale_of_band(number, anchor, series, members)
            bands.append(Band(name, standard.unit, standard.median, scale, parameter_names[number]))

        series_of_curve = np.empty(len(curves), dtype=np.int64)
        for number, group in enumerate(groups):
            series_of_curve[group] = number
        in_curve = np.repeat(np.arange(len(curves)), [len(lc) for lc in curves])
        time = np.concatenate([lc.time for lc in curves])
        order = np.argsort(time, kind="stable")
        return cls(
            curves=tuple(curves),
            bands=tuple(bands),
            series=tuple(series),
            reference=reference,
            anchor=anchor,
            time=time[order],
            value=np.concatenate([lc.value for lc in curves])[order],
            error=np.concatenate([lc.error for lc in curves])[order],
            rows=np.concatenate([lc.rows for lc in curves])[order],
            in_curve=in_curve[order],
            in_series=series_of_curve[in_curve[order]],
        )


def _scale_of_band(
    band: int, anchor: LightCurve, series: list[Series], members: list[list[LightCurve]]
) -> float:
    """Return `Band.scale`. Bands in magnitudes share one, and each in flux has its own."""
    if not anchor.is_flux:
        return centre_and_scatter(anchor)[1]
    candidates = []
    for each, curves in zip(series, members, strict=True):
        if each.band == band:
            candidates += [(lc, each.rough_gain) for lc in curves]
    longest, gain = max(candidates, key=lambda candidate: len(candidate[0]))
    return centre_and_scatter(longest)[1] / gain


def with_reference(settings: JointSettings, data: JointData) -> JointSettings:
    """Return settings under which other epochs of the same bands have the same reference."""
    return replaced(settings, reference_band=data.bands[data.reference].name or None)


def reference_band(curves: Sequence[LightCurve], settings: JointSettings) -> str:
    """Return the band asked for; else g or r, if it could be fitted alone; else the fullest."""
    epochs = dict.fromkeys(by_wavelength(curves), 0)
    for lc in curves:
        epochs[lc.band] += len(lc)
    asked = settings.reference_band
    if asked is None:
        usual = [band for band in _USUAL_REFERENCES if epochs.get(band, 0) >= settings.min_epochs]
        return usual[0] if usual else max(epochs, key=epochs.__getitem__)
    found = matching(asked, list(epochs), {})
    if not found:
        raise TooFewEpochsError(
            f"there are no usable epochs in the reference band {asked}; the bands are "
            f"{listed(filter(None, epochs)) or 'not named'}. Choose with "
            + spelled("reference_band")
        )
    return found[0]


def _grouped(curves: Sequence[LightCurve], bands: list[str]) -> list[list[int]]:
    """Return the curves of each series. A band's standard is the instrument that came first."""
    groups: dict[tuple[str, str], list[int]] = {}
    for index, lc in enumerate(curves):
        groups.setdefault((lc.band, lc.instrument), []).append(index)
    instruments = list(dict.fromkeys(lc.instrument for lc in curves))
    if len(groups) > _MOST_SERIES:
        raise QuasarmixError(
            f"there are {len(groups):,} pairs of band and instrument, above the limit of "
            f"{_MOST_SERIES}. {_how_to_have_fewer(curves[0], bands, instruments)}"
        )
    order = sorted(groups, key=lambda pair: (instruments.index(pair[1]), bands.index(pair[0])))
    standards = [next(pair for pair in order if pair[0] == band) for band in bands]
    others = [pair for pair in order if pair not in standards]
    return [groups[pair] for pair in standards + others]


def _how_to_have_fewer(lc: LightCurve, bands: list[str], instruments: list[str]) -> str:
    """Say where the more numerous of the bands and the instruments came from, and what to do."""
    role = "band" if len(bands) >= len(instruments) else "instrument"
    names = bands if role == "band" else instruments
    column = lc.origin.columns.get(role)
    where = f" in the column {column}" if column else ""
    found = f"The {role}s{where} are {len(names):,}, beginning with {listed(names[:3])}"
    if role == "band":
        return f"{found}; choose some with {spelled('bands')}"
    if column:
        return f"{found}; to fit them as one, give {spelled_with(instrument_column=NO_COLUMN)}"
    return f"{found}; give the inputs of one instrument one name, or join them in one table"


def _series(curves: list[LightCurve], band: int, namer: Namer, *, is_standard: bool) -> Series:
    """Describe the curves of one band and instrument, which must all be on one scale."""
    first = curves[0]
    for other in curves[1:]:
        if other.unit != first.unit or not (other.is_flux or share_zero(first, other)):
            raise QuasarmixError(
                f"{first.origin.source} and {other.origin.source} both have band {first.band} of "
                f"{first.instrument}, on different scales; give the instruments different names"
            )
    value = np.concatenate([lc.value for lc in curves])
    error = np.concatenate([lc.error for lc in curves])
    names = namer.of_series(first.band, first.instrument, is_standard=is_standard)
    return Series(
        band, first.instrument, first.unit, len(value), median(value), median(error), names
    )


def _with_priors(
    series: Series, lc: LightCurve, standard: LightCurve, settings: JointSettings
) -> Series:
    """Give a series its priors against its band's standard. `offset_scale` carries over to flux."""
    same_zero = share_zero(lc, standard)
    same_unit = share_unit(lc, standard)
    offset_magnitudes = settings.offset_magnitudes if same_zero else math.inf
    if not lc.is_flux:
        return series._replace(offset_scale=offset_magnitudes)

    level, scatter = centre_and_scatter(lc)
    standard_level, standard_scatter = centre_and_scatter(standard)
    if same_zero and min(level / scatter, standard_level / standard_scatter) > _WELL_ABOVE_ZERO:
        gain = level / standard_level
    elif same_unit:
        gain = 1.0
    else:
        gain = scatter / standard_scatter

    if same_unit:
        # The gain is then an error of calibration, as an offset in magnitudes would be.
        ln_gain = (0.0, min(settings.offset_magnitudes / MAG_PER_LN_FLUX, 1.0))
    else:
        ln_gain = (math.log(gain), 1.0)
    flux_per_magnitude = max(abs(level) / MAG_PER_LN_FLUX, scatter / FLUX_SCATTER_IN_MAGNITUDES)
    offset_scale = offset_magnitudes * flux_per_magnitude
    return series._replace(offset_scale=offset_scale, rough_gain=gain, ln_gain=ln_gain)
