"""The band and the instrument of each of one object's curves."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import LightCurve, some_epochs
from ..roles.usual_names import band_spelling, is_band, plain_band
from .file_names import bands_in_names, is_in_memory, without_counts, words_of
from .nights import by_instrument, may_be_night
from .scales import with_note

# Other surveys that the reader knows are formats, which many instruments write.
_INSTRUMENT = re.compile("ZTF|SDSS|Pan-STARRS|Rubin|ATLAS|ASAS-SN|Gaia|NEOWISE|CRTS|MACHO|OGLE")


def named(curves: Sequence[LightCurve], only_band: str = "") -> list[LightCurve]:
    """Return curves that each have one instrument and a plain band.

    `only_band` is taken for those that name none. Sources are instruments where nothing else is,
    except that the files of single nights are joined to the instrument that they continue.
    """
    groups = _grouped(curves, only_band)
    found = []
    for first, group in zip(_with_names([group[0] for group in groups]), groups, strict=True):
        found.append(first)
        found += [replaced(lc, band=first.band, instrument=first.instrument) for lc in group[1:]]
    return found


def with_nights_joined(curves: Sequence[LightCurve]) -> Sequence[LightCurve]:
    """Return the curves as `named` joins them, or as they are if none is a further night."""
    groups = _grouped([lc for lc in curves if len(lc)], "")
    if not any(group[0].origin.joined for group in groups):
        return curves
    return [lc for group in groups for lc in group]


def unnamed(lc: LightCurve) -> LightCurve:
    """Take back the names that `named` drew from a curve's source.

    Those depend on the object's other sources, so a stored curve must get them anew in an update.
    """
    if lc.origin.has_band_named_after_source:
        origin = replace(lc.origin.without_notes_on("band"), has_band_named_after_source=False)
        lc = replaced(lc, band="", origin=origin)
    if "instrument" in lc.origin.columns:
        return lc
    source = lc.origin.source
    words = {*words_of(source), *without_counts(words_of(source))}
    is_of_source = (
        lc.instrument.isdecimal()
        or lc.instrument in (_survey_of(lc), PurePath(source).parent.name)
        or words.issuperset(lc.instrument.split("_"))
    )
    return replaced(lc, instrument="") if is_of_source else lc


def _grouped(curves: Sequence[LightCurve], only_band: str) -> list[list[LightCurve]]:
    parts = [_with_plain_band(part) for lc in curves for part in _split_by_instrument(lc)]
    if len(set(_sources(parts))) > 1:
        parts = _with_bands_of_files(parts)
    parts = [_in_band(lc, only_band) for lc in parts]
    return by_instrument(parts, [_survey_of(lc) for lc in parts])


def _with_names(parts: list[LightCurve]) -> list[LightCurve]:
    """Name instruments after their sources, where a band has several."""
    sources = _sources(parts)
    if len(set(sources)) == 1:
        return parts
    names = _source_names(parts, sources, _own_words(parts, sources))
    if any(lc.band for lc in parts):
        parts = [
            lc if lc.band else _in_band_of_its_own(lc, lc.instrument or names[source] or "other")
            for lc, source in zip(parts, sources, strict=True)
        ]
    if len({lc.band for lc in parts}) == len(parts):
        return parts
    return [
        replaced(lc, instrument=lc.instrument or names[source])
        for lc, source in zip(parts, sources, strict=True)
    ]


def _in_band_of_its_own(lc: LightCurve, name: str) -> LightCurve:
    note = "the input names no band, so it is fitted as a band of its own"
    origin = replace(lc.origin.with_note(note, topic="band"), has_band_named_after_source=True)
    return replaced(lc, band=name, origin=origin)


def _survey_of(lc: LightCurve) -> str:
    """Return the instrument that the reader recognised by its columns, if any."""
    found = _INSTRUMENT.match(lc.origin.survey)
    return found[0] if found else ""


def _split_by_instrument(lc: LightCurve) -> Iterator[LightCurve]:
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
    """Give the curves that have no band the one in their file's name, as in 3c273_g_lco.txt."""
    paths = {lc.origin.source for lc in parts if not lc.band}
    if not paths:
        return parts
    others = {lc.origin.source for lc in parts if not is_in_memory(lc.origin.source)} - paths
    bands = bands_in_names(paths, others)
    found = []
    for lc in parts:
        band = "" if lc.band else bands.get(lc.origin.source, "")
        found.append(with_note(lc, f"band {band}, by the file's name", band=band) if band else lc)
    return found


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


def _own_words(
    parts: Sequence[LightCurve], sources: Sequence[tuple[str, int]]
) -> dict[tuple[str, int], list[str]]:
    """Return the words of each file's name that not all of the others have."""
    words = {source: words_of(source[0]) for source in sources}
    common = set.intersection(*map(set, words.values()))
    own_words = {}
    for lc, source in zip(parts, sources, strict=True):
        own = [word for word in words[source] if word not in common]
        # Objects are first seen on different nights, but their instrument must have one name.
        own_words[source] = without_counts(own) if may_be_night(lc) else own
    return own_words


def _without_band(word: str) -> str:
    """Return "lco" for "g-lco", and nothing for "g"."""
    if is_band(word):
        return ""
    return "-".join(piece for piece in word.split("-") if not is_band(piece))


def _source_names(
    parts: Sequence[LightCurve],
    sources: Sequence[tuple[str, int]],
    words: dict[tuple[str, int], list[str]],
) -> dict[tuple[str, int], str]:
    """Name sources by survey, file or folder: the first that tells apart those sharing a band."""
    surveys = {source: _survey_of(lc) for lc, source in zip(parts, sources, strict=True)}
    order = list(words)
    ways: list[Callable[[tuple[str, int]], str]] = [
        lambda source: "_".join(filter(None, map(_without_band, words[source]))),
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
