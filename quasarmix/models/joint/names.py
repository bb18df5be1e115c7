"""The order of bands, and the names of a joint fit's parameters.

A parameter has a full name, such as ``offset_ZTF_g``. In the reference band it has a short one as
well, such as ``offset_ZTF``, so that a joint fit reads like a fit of that band.
"""

import math
import re
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from quasarmix.lightcurve import LightCurve
from quasarmix.photometry import wavelength_of

# Columns end in these already.
_RESERVED_ENDINGS = ("_lo", "_hi", "_rest")

#: A parameter's names, the short one first. A parameter that is not there has none.
Names = tuple[str, ...]


class BandNames(NamedTuple):
    """The names of a band's parameters."""

    mu: Names
    sigma: Names


class SeriesNames(NamedTuple):
    """The names of the parameters of one instrument in one band."""

    jitter: Names
    offset: Names
    gain: Names


def by_wavelength(curves: Iterable[LightCurve]) -> list[str]:
    """Return the distinct bands from blue to red, and then the unknown ones as they came."""
    origins: dict[str, str] = {}
    for lc in curves:
        instrument = lc.instrument if isinstance(lc.instrument, str) else ""
        origins.setdefault(lc.band, f"{lc.origin.survey} {instrument}")
    return sorted(origins, key=lambda band: wavelength_of(band, origins[band], origins) or math.inf)


def column_name(*words: str) -> str:
    """Join words into a name that HDF5 and other tables can hold."""
    return "_".join(re.sub(r"[^\w+.-]+", "_", word) for word in words if word)


class Namer:
    """Hands out one fit's names, none of them twice."""

    def __init__(self, reference_band: str) -> None:
        self._reference = reference_band
        self._taken: set[str] = set()

    def of_band(self, band: str) -> BandNames:
        return BandNames(self._names("mu", "", band), self._names("sigma", "", band))

    def of_series(self, band: str, instrument: str, *, is_standard: bool) -> SeriesNames:
        if is_standard:
            short = self._unique("jitter") if band == self._reference else ()
            full = self._unique("jitter", instrument, band) if instrument or band else ()
            return SeriesNames(short + full, (), ())
        instrument = instrument or "unnamed"
        offset = self._names("offset", instrument, band)
        gain = self._names("scale", instrument, band)
        return SeriesNames(self._unique("jitter", instrument, band), offset, gain)

    def _names(self, kind: str, instrument: str, band: str) -> Names:
        short = self._unique(kind, instrument) if band == self._reference else ()
        return short + (self._unique(kind, instrument, band) if band else ())

    def _unique(self, *words: str) -> Names:
        """Return one name of these words, with a number if it is taken or would mislead."""
        base = column_name(*words)
        name = base
        numbers = count(2)
        while name in self._taken or name.endswith(_RESERVED_ENDINGS):
            name = f"{base}_{next(numbers)}"
        self._taken.add(name)
        return (name,)
