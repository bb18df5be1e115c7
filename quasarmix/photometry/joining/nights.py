"""Joins a survey's nightly files to the longer file that they continue.

In a joint fit each file counts as an instrument, with an offset of its own, unless something else
names the instruments. But ztf_0412.csv and ztf_0413.csv may only add two nights to ztf.csv, and
offsets of their own would absorb the variability. Here such a short file is called a night, and
the curve that it is joined to is called its base.

To join two instruments by mistake is worse than to part one in two, so doubtful files stay apart.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced, spelled
from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import LightCurve, input_of_each_epoch, inputs_of
from ..curves.units import is_flux_by_request
from ..doubts.levels import offset_group
from .file_names import instrument_words, is_in_memory, is_named_as_night
from .later import one_curve

# A file that spans no more than this may be one delivery of a survey's nightly data.
_LONGEST_INSTALMENT_DAYS = 10.0
# A few short files with unrelated names may each be a telescope. More than this count as nights.
_MOST_UNRELATED_NAMES = 10
_UNRELATED = frozenset({"unrelated names"})
# Nights that begin so long after a named survey ended are not taken to continue it.
_LONGEST_PAUSE_DAYS = 5 * 365.25
_JOINED = "files of single nights are taken to be of one instrument, by their names and columns"
_OFFSET = (
    "the files of single nights are offset from the earlier epochs to which they were joined; if "
    "they are from another instrument, put its name in theirs, or see "
    + spelled("instrument_column")
)


class _Family(NamedTuple):
    """What the files of one instrument in one band have in common."""

    band: str
    #: As a column, a key or the recognised survey names it. The `words` are then empty.
    instrument: str
    #: The survey's format and the columns that were read.
    layout: tuple[str, ...]
    #: The words of the file's path that could name an instrument.
    words: frozenset[str]


def by_instrument(curves: Sequence[LightCurve], surveys: Sequence[str]) -> list[list[LightCurve]]:
    """Return the curves of each instrument and band, with its nights joined to its first curve.

    `surveys` are the instruments that the reader recognised, one for each curve. A list has
    further curves only where their units or times did not let them be joined.
    """
    if len({lc.band for lc in curves}) == len(curves):
        return [[lc] for lc in curves]

    # From here on a curve is known by its index.
    families: dict[_Family, list[int]] = defaultdict(list)
    for index, family in enumerate(_families(curves, surveys)):
        families[family].append(index)

    nights = {}
    long_curves = {}
    for family, members in families.items():
        short = _nights_among(curves, members)
        nights[family] = [index for index in members if index in short]
        long_curves[family] = [index for index in members if index not in short]

    # Every long curve is a base.
    nights_of_base: dict[int, list[int]] = {}
    for indices in long_curves.values():
        nights_of_base.update({index: [] for index in indices})
    for family, indices in nights.items():
        if indices:
            base = _base(curves, family, indices[0], long_curves)
            nights_of_base.setdefault(base, [])
            nights_of_base[base] += [index for index in indices if index != base]

    groups = []
    for base in sorted(nights_of_base):
        later = [curves[index] for index in sorted(nights_of_base[base])]
        groups.append(_joined(curves[base], later))
    return groups


def may_be_night(lc: LightCurve) -> bool:
    """Whether a curve's first input is named as a night, or spans only a few days."""
    if is_named_as_night(lc.origin.source):
        return True
    time = _times_of_first_input(lc)
    return not len(time) or time[-1] - time[0] <= _LONGEST_INSTALMENT_DAYS


def _times_of_first_input(lc: LightCurve) -> Floats:
    return lc.time[input_of_each_epoch(lc) == 0] if lc.origin.joined else lc.time


def _families(curves: Sequence[LightCurve], surveys: Sequence[str]) -> list[_Family]:
    paths = {path for lc in curves for path in inputs_of(lc) if not is_in_memory(path)}
    # What all paths share names the object, or the folder that holds everything.
    shared = frozenset.intersection(*map(instrument_words, paths)) if paths else frozenset()
    unrelated = _unrelated_names(curves)

    families = []
    for lc, survey in zip(curves, surveys, strict=True):
        instrument = lc.instrument or survey
        words = instrument_words(lc.origin.source) - shared - {lc.band.lower()}
        if instrument:
            words = frozenset()
        elif words and lc.origin.source in unrelated:
            words = _UNRELATED
        # A curve made from arrays has no columns, so its unit is all that tells layouts apart.
        columns = [lc.origin.columns.get(role, lc.unit) for role in ("time", "value", "error")]
        layout = (lc.origin.survey, *columns)
        families.append(_Family(lc.band, instrument, layout, words))
    return families


def _unrelated_names(curves: Sequence[LightCurve]) -> set[str]:
    """Return the short files with names like no other's, if they are too many for telescopes."""
    short = {lc.origin.source for lc in curves if may_be_night(lc)}
    short.update(path for lc in curves for path in lc.origin.joined)
    uses = Counter(map(instrument_words, short))
    unrelated = {path for path in short if uses[instrument_words(path)] == 1}
    return unrelated if len(unrelated) > _MOST_UNRELATED_NAMES else set()


def _nights_among(curves: Sequence[LightCurve], members: Sequence[int]) -> set[int]:
    """Return the members of one family that only add nights to it.

    Two telescopes that observe side by side may both have short files, but their epochs alternate.
    """
    every_time = np.unique(np.concatenate([curves[index].time for index in members]))
    nights = set()
    for index in members:
        lc = curves[index]
        if not may_be_night(lc):
            continue
        time = np.unique(_times_of_first_input(lc))
        places = np.searchsorted(every_time, time)
        alternates = bool((np.diff(places) > 1).any())
        if not alternates or is_named_as_night(lc.origin.source) or lc.origin.joined:
            nights.add(index)
    return nights


def _base(
    curves: Sequence[LightCurve], family: _Family, first: int, long_curves: dict[_Family, list[int]]
) -> int:
    """Return the one long curve that a family's nights continue, or else the `first` night."""
    candidates = long_curves[family]
    if not candidates:
        related = []
        for other, indices in long_curves.items():
            # As tonight.csv continues sdss.csv, and ztf_0412.csv continues ztf_quasars.csv.
            differs_only_in_words = other._replace(words=family.words) == family
            has_fewer_words = family.words < other.words  # a strict subset
            if differs_only_in_words and has_fewer_words:
                related += indices
        start = curves[first].time[0]
        candidates = [
            index for index in related if start - curves[index].time[-1] < _LONGEST_PAUSE_DAYS
        ]
    return candidates[0] if len(candidates) == 1 else first


def _joined(base: LightCurve, nights: Sequence[LightCurve]) -> list[LightCurve]:
    """Return the base with the nights joined to it, and then any that could not be joined."""
    if not nights:
        return [base]
    curves = [base, *nights]
    whole, misfits = one_curve(curves, as_flux=any(map(is_flux_by_request, curves)))
    whole = replaced(whole, instrument=base.instrument)
    if whole.origin.joined and not base.instrument:
        whole = _with_remarks(whole)
    return [whole, *(lc for lc, _ in misfits)]


def _with_remarks(whole: LightCurve) -> LightCurve:
    """Say that files were taken for one instrument, and warn if their levels speak against it."""
    origin = whole.origin.without_notes_on("nights").with_note(_JOINED, topic="nights")
    is_later = input_of_each_epoch(whole) > 0
    if offset_group(whole, is_later.astype(np.int64)) is not None:
        origin = origin.with_note(_OFFSET, topic="nights")
        origin = replace(origin, warnings=(*origin.warnings, _OFFSET))
    return replaced(whole, origin=origin)
