"""The band and the instrument of each of one object's curves."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import LightCurve, some_epochs
from quasarmix.tables import id_from_path
from ..roles.usual_names import band_spelling, is_band, plain_band

# Other surveys that the reader knows are formats, which many instruments write.
_INSTRUMENT = re.compile("ZTF|SDSS|Pan-STARRS|Rubin|ATLAS|ASAS-SN|Gaia|NEOWISE|CRTS|MACHO|OGLE")


def with_note(lc: LightCurve, note: str, **changes: object) -> LightCurve:
    """Return a changed copy whose origin says what was done."""
    return replaced(lc, origin=replace(lc.origin, notes=(*lc.origin.notes, note)), **changes)


def named(curves: Sequence[LightCurve], only_band: str = "") -> list[LightCurve]:
    """Return curves that each have one instrument and a plain band.

    `only_band` is taken for those that name none. Sources are instruments where nothing else is.
    """
    parts = [_with_plain_band(part) for lc in curves for part in _by_instrument(lc)]
    sources = _sources(parts)
    if len(set(sources)) == 1:
        return [_in_band(lc, only_band) for lc in parts]
    words = _own_words(sources)
    parts = [_in_band(lc, only_band) for lc in _with_bands_of_files(parts)]
    names = _source_names(parts, sources, words)
    if any(lc.band for lc in parts):
        note = "the input names no band, so it is fitted as a band of its own"
        parts = [
            lc if lc.band else with_note(lc, note, band=lc.instrument or names[source] or "other")
            for lc, source in zip(parts, sources, strict=True)
        ]
    if len({lc.band for lc in parts}) == len(parts):
        return parts
    return [
        replaced(lc, instrument=lc.instrument or names[source])
        for lc, source in zip(parts, sources, strict=True)
    ]


def _by_instrument(lc: LightCurve) -> Iterator[LightCurve]:
    """Split a curve, in the order of the input's rows. The first part keeps the dropped ones."""
    if np.ndim(lc.instrument) == 0:
        yield replaced(lc, instrument=str(lc.instrument))
        return
    for number, name in enumerate(dict.fromkeys(lc.instrument[np.argsort(lc.rows)].tolist())):
        part = some_epochs(lc, lc.instrument == name)
        yield replaced(part, instrument=name or "unnamed", dropped={} if number else lc.dropped)


def _with_plain_band(lc: LightCurve) -> LightCurve:
    """Read ZTF_g as band g of the instrument ZTF."""
    label, band = band_spelling(lc.band), plain_band(lc.band, {})
    if label == band:
        return lc
    before, _, after = label.rpartition(band)
    rest = "ZTF" if before.lower() == "z" else (before + after).strip("-_:. '′")
    return replaced(lc, band=band, instrument=lc.instrument or rest.removesuffix("band"))


def _with_bands_of_files(parts: list[LightCurve]) -> list[LightCurve]:
    """Take the bands from names such as 3c273_g.txt, if all the files without one end in one."""
    endings = {
        index: "".join(_words(lc.origin.source)[-1:])
        for index, lc in enumerate(parts)
        if not lc.band
    }
    if not all(map(is_band, endings.values())):
        return parts
    bands = {index: plain_band(ending, {}) for index, ending in endings.items()}
    return [
        with_note(lc, f"band {bands[at]}, by the file's name", band=bands[at])
        if at in bands
        else lc
        for at, lc in enumerate(parts)
    ]


def _words(path: str) -> list[str]:
    return re.findall(r"[^\s_.]+", id_from_path(path))


def _in_band(lc: LightCurve, band: str) -> LightCurve:
    if lc.band or not band:
        return lc
    return with_note(lc, f"the input names no band, so it is taken to be {band}", band=band)


def _sources(parts: Sequence[LightCurve]) -> list[tuple[str, int]]:
    """Return each part's file, and how many earlier parts it cannot be told from."""
    seen: Counter[tuple[str, str, str]] = Counter()
    sources = []
    for lc in parts:
        sources.append((lc.origin.source, seen[key := (lc.origin.source, lc.band, lc.instrument)]))
        seen[key] += 1
    return sources


def _own_words(sources: Sequence[tuple[str, int]]) -> dict[tuple[str, int], list[str]]:
    """Return the words of each file's name that not all of the others have."""
    words = {source: _words(source[0]) for source in sources}
    common = set.intersection(*map(set, words.values()))
    return {source: [word for word in own if word not in common] for source, own in words.items()}


def _source_names(
    parts: Sequence[LightCurve],
    sources: Sequence[tuple[str, int]],
    words: dict[tuple[str, int], list[str]],
) -> dict[tuple[str, int], str]:
    """Name sources by survey, file or folder: the first that tells apart those sharing a band."""
    surveys = {
        source: found[0]
        for lc, source in zip(parts, sources, strict=True)
        if (found := _INSTRUMENT.match(lc.origin.survey))
    }
    order = list(words)
    ways: list[Callable[[tuple[str, int]], str]] = [
        lambda source: "_".join(word for word in words[source] if not is_band(word)),
        lambda source: "_".join(words[source]),
        lambda source: PurePath(source[0]).parent.name,
    ]
    shared = {band for band, count in Counter(lc.band for lc in parts).items() if count > 1}
    for way in ways:
        for known in (surveys, {}):
            names = {source: known.get(source) or way(source) for source in order}
            pairs = [
                (lc.band, names[source])
                for lc, source in zip(parts, sources, strict=True)
                if not lc.instrument
            ]
            if len(set(pairs)) == len(pairs) and all(n or b not in shared for b, n in pairs):
                return names
    if not any(path for path, _ in order):
        return {source: str(source[1] + 1) for source in order}
    return {source: str(number + 1) for number, source in enumerate(order)}
