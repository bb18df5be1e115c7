"""The band and the instrument of each of one object's curves."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import LightCurve, some_epochs
from ..roles.usual_names import band_spelling, is_band, plain_band
from .file_names import bands_in_names, is_in_memory, without_counts, words_of
from .nights import by_instrument, may_be_night
from .scales import with_note

# Other surveys that the reader knows are formats, which many instruments write.
_INSTRUMENT = re.compile("ZTF|SDSS|Pan-STARRS|Rubin|ATLAS|ASAS-SN|Gaia|NEOWISE|CRTS|MACHO|OGLE")


class _Source(NamedTuple):
    """What tells a curve from the object's others, apart from its band and its instrument."""

    path: str
    #: The number of earlier curves with the same path, band and instrument.
    repeat: int


def named(curves: Sequence[LightCurve], only_band: str = "") -> list[LightCurve]:
    """Return curves that each have one instrument and a plain band.

    `only_band` is taken for those that name none. Sources are instruments where nothing else is,
    except that the files of single nights are joined to the instrument that they continue.
    """
    groups = _grouped(curves, only_band)
    firsts = _with_names([group[0] for group in groups])
    parts = []
    for first, group in zip(firsts, groups, strict=True):
        parts.append(first)
        parts += [replaced(lc, band=first.band, instrument=first.instrument) for lc in group[1:]]
    return parts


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
    """Settle the bands, and return the curves of each instrument and band with nights joined."""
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
    names_of_sources = _source_names(parts, sources, _distinctive_words(parts, sources))
    names = [names_of_sources[source] for source in sources]

    if any(lc.band for lc in parts):
        parts = [
            lc if lc.band else _in_band_of_its_own(lc, lc.instrument or name or "other")
            for lc, name in zip(parts, names, strict=True)
        ]
    if len({lc.band for lc in parts}) == len(parts):
        return parts
    return [
        replaced(lc, instrument=lc.instrument or name)
        for lc, name in zip(parts, names, strict=True)
    ]


def _in_band_of_its_own(lc: LightCurve, name: str) -> LightCurve:
    note = "the input names no band, so it is fitted as a band of its own"
    origin = replace(lc.origin.with_note(note, topic="band"), has_band_named_after_source=True)
    return replaced(lc, band=name, origin=origin)


def _survey_of(lc: LightCurve) -> str:
    """Return the instrument that the reader recognised by its columns, if any."""
    match = _INSTRUMENT.match(lc.origin.survey)
    return match.group() if match else ""


def _split_by_instrument(lc: LightCurve) -> Iterator[LightCurve]:
    """Yield a curve for each instrument. The first keeps the counts of dropped rows."""
    if np.ndim(lc.instrument) == 0:
        yield replaced(lc, instrument=str(lc.instrument))
        return
    in_input_order = lc.instrument[np.argsort(lc.rows)].tolist()
    for number, name in enumerate(dict.fromkeys(in_input_order)):
        part = some_epochs(lc, lc.instrument == name)
        dropped = lc.dropped if number == 0 else {}
        yield replaced(part, instrument=name or "unnamed", dropped=dropped)


def _with_plain_band(lc: LightCurve) -> LightCurve:
    """Read ZTF_g as band g of the instrument ZTF."""
    label = band_spelling(lc.band)
    band = plain_band(lc.band, {})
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

    renamed = []
    for lc in parts:
        band = bands.get(lc.origin.source)
        if band and not lc.band:
            renamed.append(with_note(lc, f"band {band}, by the file's name", band=band))
        else:
            renamed.append(lc)
    return renamed


def _in_band(lc: LightCurve, band: str) -> LightCurve:
    if lc.band or not band:
        return lc
    return with_note(lc, f"the input names no band, so it is taken to be {band}", band=band)


def _sources(parts: Sequence[LightCurve]) -> list[_Source]:
    seen: Counter[tuple[str, str, str]] = Counter()
    sources = []
    for lc in parts:
        identity = (lc.origin.source, lc.band, lc.instrument)
        sources.append(_Source(lc.origin.source, repeat=seen[identity]))
        seen[identity] += 1
    return sources


def _distinctive_words(
    parts: Sequence[LightCurve], sources: Sequence[_Source]
) -> dict[_Source, list[str]]:
    """Return the words of each file's name that not all of the others have."""
    all_words = {source: words_of(source.path) for source in sources}
    common = set.intersection(*map(set, all_words.values()))
    distinctive = {}
    for lc, source in zip(parts, sources, strict=True):
        words = [word for word in all_words[source] if word not in common]
        # Objects are first seen on different nights, but their instrument must have one name.
        distinctive[source] = without_counts(words) if may_be_night(lc) else words
    return distinctive


def _without_band(word: str) -> str:
    """Return "lco" for "g-lco", and nothing for "g"."""
    if is_band(word):
        return ""
    return "-".join(piece for piece in word.split("-") if not is_band(piece))


def _source_names(
    parts: Sequence[LightCurve], sources: Sequence[_Source], words: dict[_Source, list[str]]
) -> dict[_Source, str]:
    """Name sources by survey, file or folder: the first that tells apart those sharing a band."""
    surveys = {source: _survey_of(lc) for lc, source in zip(parts, sources, strict=True)}
    for by_path in _names_from_paths(words):
        by_survey = {source: surveys[source] or name for source, name in by_path.items()}
        for names in (by_survey, by_path):
            if _tell_apart(parts, [names[source] for source in sources]):
                return names

    # Nothing tells them apart, so they are numbered.
    if not any(source.path for source in words):
        return {source: str(source.repeat + 1) for source in words}
    return {source: str(number) for number, source in enumerate(words, start=1)}


def _names_from_paths(words: dict[_Source, list[str]]) -> Iterator[dict[_Source, str]]:
    """Yield names for all sources, best first: the file's without its band, with it, the folder."""
    yield {source: "_".join(filter(None, map(_without_band, words[source]))) for source in words}
    yield {source: "_".join(words[source]) for source in words}
    yield {source: PurePath(source.path).parent.name for source in words}


def _tell_apart(parts: Sequence[LightCurve], names: Sequence[str]) -> bool:
    """Whether the curves without an instrument get distinct names wherever they share a band."""
    curves_in_band = Counter(lc.band for lc in parts)
    pairs = [(lc.band, name) for lc, name in zip(parts, names, strict=True) if not lc.instrument]
    are_distinct = len(set(pairs)) == len(pairs)
    return are_distinct and all(name or curves_in_band[band] == 1 for band, name in pairs)
