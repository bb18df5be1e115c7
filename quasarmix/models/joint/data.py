"""One object's epochs by band and instrument, with their priors in the data's units.

An epoch of series s, one instrument in band b, is offset_s + gain_s · (μ_b + a_b X(t)) + error.
Each band's first series is its standard, with offset 0 and gain 1. Magnitudes have no gains.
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
        if not (found := matching(str(name), names, {})):
            raise QuasarmixError(f"there is no band {name!r}; the bands are {listed(names)}")
        return names.index(found[0])

    @classmethod
    def of(cls, curves: Sequence[LightCurve], settings: JointSettings) -> "JointData":
        """Arrange curves that each have one band and instrument, on one time axis."""
        bands = by_wavelength(curves)
        groups = _grouped(curves, bands)
        reference = bands.index(reference_band(curves, settings))
        members = [[curves[index] for index in group] for group in groups]
        anchor, namer = max(curves, key=len), Namer(bands[reference])
        band_names = [namer.of_band(band) for band in bands]
        series = []
        for number, own in enumerate(members):
            band = bands.index(own[0].band)
            series.append(_series(own, band, namer, is_standard=number < len(bands)))
            if number >= len(bands):
                series[-1] = _with_priors(series[-1], own[0], members[band][0], settings)
        described = []
        for number, name in enumerate(bands):
            scale = centre_and_scatter(anchor)[1]
            if anchor.is_flux:
                pairs = zip(series, members, strict=True)
                choices = [(lc, s.rough_gain) for s, own in pairs if s.band == number for lc in own]
                longest, gain = max(choices, key=lambda choice: len(choice[0]))
                scale = centre_and_scatter(longest)[1] / gain
            standard = series[number]
            described.append(Band(name, standard.unit, standard.median, scale, band_names[number]))
        arrays = [
            np.concatenate([getattr(lc, name) for lc in curves])
            for name in ("time", "value", "error", "rows")
        ]
        in_curve = np.repeat(np.arange(len(curves)), [len(lc) for lc in curves])
        series_of = {index: number for number, group in enumerate(groups) for index in group}
        arrays += [in_curve, np.array([series_of[index] for index in range(len(curves))])[in_curve]]
        order = np.argsort(arrays[0], kind="stable")
        in_order = (array[order] for array in arrays)
        return cls(tuple(curves), tuple(described), tuple(series), reference, anchor, *in_order)


def with_reference(settings: JointSettings, data: JointData) -> JointSettings:
    """Return settings under which other epochs of the same bands have the same reference."""
    return replaced(settings, reference_band=data.bands[data.reference].name or None)


def reference_band(curves: Sequence[LightCurve], settings: JointSettings) -> str:
    """Return the band asked for; else g or r, if it could be fitted alone; else the fullest."""
    epochs = dict.fromkeys(by_wavelength(curves), 0)
    for lc in curves:
        epochs[lc.band] += len(lc)
    if (asked := settings.reference_band) is None:
        usual = [band for band in _USUAL_REFERENCES if epochs.get(band, 0) >= settings.min_epochs]
        return usual[0] if usual else max(epochs, key=epochs.__getitem__)
    if not (found := matching(asked, list(epochs), {})):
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
    return [groups[pair] for pair in standards + [pair for pair in order if pair not in standards]]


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
    first = curves[0]
    for other in curves[1:]:
        if other.unit != first.unit or not (other.is_flux or share_zero(first, other)):
            raise QuasarmixError(
                f"{first.origin.source} and {other.origin.source} both have band {first.band} of "
                f"{first.instrument}, on different scales; give the instruments different names"
            )
    value, error = (np.concatenate([getattr(lc, n) for lc in curves]) for n in ("value", "error"))
    names = namer.of_series(first.band, first.instrument, is_standard=is_standard)
    return Series(
        band, first.instrument, first.unit, len(value), median(value), median(error), names
    )


def _with_priors(
    series: Series, own: LightCurve, standard: LightCurve, settings: JointSettings
) -> Series:
    """Give a series its priors against its band's standard. `offset_scale` carries over to flux."""
    same_zero, same_unit = share_zero(own, standard), share_unit(own, standard)
    magnitudes = settings.offset_magnitudes if same_zero else math.inf
    if not own.is_flux:
        return series._replace(offset_scale=magnitudes)
    (level, scatter), (standard_level, standard_scatter) = map(centre_and_scatter, (own, standard))
    gain = 1.0 if same_unit else scatter / standard_scatter
    if same_zero and min(level / scatter, standard_level / standard_scatter) > _WELL_ABOVE_ZERO:
        gain = level / standard_level
    flux_per_magnitude = max(abs(level) / MAG_PER_LN_FLUX, scatter / FLUX_SCATTER_IN_MAGNITUDES)
    tied = (0.0, min(settings.offset_magnitudes / MAG_PER_LN_FLUX, 1.0))
    return series._replace(
        offset_scale=magnitudes * flux_per_magnitude,
        rough_gain=gain,
        ln_gain=tied if same_unit else (math.log(gain), 1.0),
    )
