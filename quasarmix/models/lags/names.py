"""Which of an object's bands, instruments and inputs make up each curve of a fit of lags."""

from collections.abc import Sequence
from typing import Any

from quasarmix.core.arguments import replaced
from quasarmix.core.records import Entry
from quasarmix.lightcurve import LightCurve
from quasarmix.photometry import (
    ReadOptions,
    as_one_object,
    entries_of_one_object,
    is_dict_of_sources,
    named,
)
from quasarmix.tables import id_from_path


def entries_of(given: Any, reading: ReadOptions) -> list[Entry]:
    """Read what `fit_lags` was given. A dict's keys become bands, which name the curves.

    Where every source has several bands, the keys name instruments, as they do in a joint fit.
    """
    if not is_dict_of_sources(given, may_be_lists=True):
        return entries_of_one_object(given, reading)

    by_key = {str(key): entries_of_one_object(source, reading) for key, source in given.items()}
    if all(len(_bands_among(entries)) > 1 for entries in by_key.values()):
        return entries_of_one_object(given, reading)
    keyed: list[Entry] = []
    for key, entries in by_key.items():
        curves = [each for each in entries if isinstance(each, LightCurve)]
        keyed += _as_one_curve(key, named(curves)) if curves else []
        keyed += [each._replace(band=key) for each in entries if not isinstance(each, LightCurve)]
    return as_one_object(keyed)


def _bands_among(entries: Sequence[Entry]) -> set[str]:
    return {each.band for each in entries if isinstance(each, LightCurve)}


def _as_one_curve(name: str, parts: Sequence[LightCurve]) -> list[LightCurve]:
    """Give the parts one band. If they had several, those now tell the instruments apart."""
    if len(_bands_among(parts)) == 1:
        return [replaced(lc, band=name) for lc in parts]
    return [
        replaced(lc, band=name, instrument="_".join(filter(None, [lc.instrument, lc.band])))
        for lc in parts
    ]


def with_curve_names(parts: Sequence[LightCurve], kind: str) -> list[LightCurve]:
    """Return the parts of a joint fit, each with the name of its curve as its band.

    The curves are the bands. If there is only one band, they are the instruments, which is what
    the reader makes of files that name no band.
    """
    if len(_bands_among(parts)) == 1:
        return [replaced(lc, band=lc.instrument or lc.band, instrument="") for lc in parts]
    if kind != "line":
        return list(parts)

    # A continuum is often merged from several filters, which a column of its file still names.
    source = parts[0].origin.source
    of_first = [lc for lc in parts if lc.origin.source == source]
    of_others = [lc for lc in parts if lc.origin.source != source]
    bands = _bands_among(of_first)
    if len(bands) == 1 or not of_others or bands & _bands_among(of_others):
        return list(parts)
    merged = iter(_as_one_curve(id_from_path(source) or "continuum", of_first))
    return [next(merged) if lc.origin.source == source else lc for lc in parts]
