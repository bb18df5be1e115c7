"""Which of one object's files are only further nights of an instrument that another file has.

In a joint fit each file is an instrument, with an offset of its own, unless something else names
the instruments. A survey's nightly files must not be: their offsets would absorb the variability.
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
from .file_names import is_in_memory, is_named_as_night, telling_words
from .later import one_curve

_LONGEST_INSTALMENT_DAYS = 10.0
# Up to so many short files with names of their own may be telescopes; more are taken for nights.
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
    words: frozenset[str]


def by_instrument(curves: Sequence[LightCurve], surveys: Sequence[str]) -> list[list[LightCurve]]:
    """Return the curves of each instrument and band, with its nights joined to its first curve.

    `surveys` are the instruments that the reader recognised, one for each curve. A list has
    further curves only where their units or times did not let them be joined.
    """
    if len({lc.band for lc in curves}) == len(curves):
        return [[lc] for lc in curves]
    families: dict[_Family, list[int]] = defaultdict(list)
    for index, family in enumerate(_families(curves, surveys)):
        families[family].append(index)
    nights = {family: _nights_among(curves, members) for family, members in families.items()}
    long_curves = {
        family: [index for index in members if index not in nights[family]]
        for family, members in families.items()
    }
    followers: dict[int, list[int]] = {
        index: [] for indices in long_curves.values() for index in indices
    }
    for family, members in families.items():
        own = [index for index in members if index in nights[family]]
        if own:
            host = _host(curves, family, own[0], long_curves)
            followers.setdefault(host, [])
            followers[host] += [index for index in own if index != host]
    return [
        _joined(curves[host], [curves[index] for index in sorted(followers[host])])
        for host in sorted(followers)
    ]


def may_be_night(lc: LightCurve) -> bool:
    """Whether a curve's first input is named as a night, or is as short as an instalment."""
    if is_named_as_night(lc.origin.source):
        return True
    time = _own_times(lc)
    return not len(time) or time[-1] - time[0] <= _LONGEST_INSTALMENT_DAYS


def _own_times(lc: LightCurve) -> Floats:
    """Return the times that a curve's first input gave."""
    return lc.time[input_of_each_epoch(lc) == 0] if lc.origin.joined else lc.time


def _families(curves: Sequence[LightCurve], surveys: Sequence[str]) -> list[_Family]:
    paths = {path for lc in curves for path in inputs_of(lc) if not is_in_memory(path)}
    # What all paths share names the object, or the folder that holds everything.
    shared = frozenset.intersection(*map(telling_words, paths)) if paths else frozenset()
    unrelated = _unrelated_names(curves)
    families = []
    for lc, survey in zip(curves, surveys, strict=True):
        instrument = lc.instrument or survey
        words = telling_words(lc.origin.source) - shared - {lc.band.lower()}
        if instrument:
            words = frozenset()
        elif words and lc.origin.source in unrelated:
            words = _UNRELATED
        columns = [lc.origin.columns.get(role, lc.unit) for role in ("time", "value", "error")]
        families.append(_Family(lc.band, instrument, (lc.origin.survey, *columns), words))
    return families


def _unrelated_names(curves: Sequence[LightCurve]) -> set[str]:
    """Return the short files with names like no other's, if they are too many for telescopes."""
    short = {lc.origin.source for lc in curves if may_be_night(lc)}
    short.update(path for lc in curves for path in lc.origin.joined)
    uses = Counter(map(telling_words, short))
    unrelated = {path for path in short if uses[telling_words(path)] == 1}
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
        time = np.unique(_own_times(lc))
        places = np.searchsorted(every_time, time)
        alternates = bool((np.diff(places) > 1).any())
        if not alternates or is_named_as_night(lc.origin.source) or lc.origin.joined:
            nights.add(index)
    return nights


def _host(
    curves: Sequence[LightCurve], family: _Family, first: int, long_curves: dict[_Family, list[int]]
) -> int:
    """Return the one long curve that a family's nights continue, or else the `first` night."""
    candidates = long_curves[family]
    if not candidates:
        # As tonight.csv continues sdss.csv, and ztf_0412.csv continues ztf_quasars.csv.
        related = [
            index
            for other, indices in long_curves.items()
            if other._replace(words=family.words) == family and family.words < other.words
            for index in indices
        ]
        start = curves[first].time[0]
        candidates = [at for at in related if start - curves[at].time[-1] < _LONGEST_PAUSE_DAYS]
    return candidates[0] if len(candidates) == 1 else first


def _joined(host: LightCurve, nights: Sequence[LightCurve]) -> list[LightCurve]:
    if not nights:
        return [host]
    curves = [host, *nights]
    whole, misfits = one_curve(curves, as_flux=any(map(is_flux_by_request, curves)))
    whole = replaced(whole, instrument=host.instrument)
    if whole.origin.joined and not host.instrument:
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
