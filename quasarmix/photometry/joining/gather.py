"""From what a user gives as one object to the curves of a joint fit."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced, spelled
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve
from ..curves.band_names import matching
from ..options import ReadOptions
from ..read import curves_from_file, curves_from_table
from ..roles.usual_names import is_band
from .file_names import are_bands
from .names import named
from .scales import in_like_units, on_one_axis, with_note, without_copies

# An ID with less than this share of a file's epochs is taken for a fault of the survey's matching.
_MISMATCHED_SHARE = 0.1


class Combined(NamedTuple):
    """The curves to fit, of one band and instrument each, and remarks on those left out."""

    curves: list[LightCurve]
    remarks: list[str]


def entries_of_one_object(given: Any, options: ReadOptions) -> list[Entry]:
    """Read a source, a list of them, or a dict whose keys name their instruments or bands."""
    keys, sources = _keys_and_sources(given)
    inputs = []
    for number, source in enumerate(sources, start=1):
        name = f"table {number}" if len(sources) > 1 else "the table"
        inputs.append(_read(source, options, name))

    entries = _with_keys(keys, without_stray_ids(inputs))
    if not entries:
        raise QuasarmixError("there is no light curve to fit")
    _refuse_several_objects(entries)
    return as_one_object(entries)


def _keys_and_sources(given: Any) -> tuple[list[str], list[Any]]:
    """Return the sources that a user gave, and the key of each, which is "" outside a dict."""
    if is_dict_of_sources(given):
        return [str(key) for key in given], list(given.values())
    if _is_list_of_sources(given):
        return [""] * len(given), list(given)
    return [""], [given]


def is_dict_of_sources(given: Any, *, may_be_lists: bool = False) -> bool:
    """Whether `given` is a dict of sources, or if they `may_be_lists`, also of lists of them."""
    if not isinstance(given, Mapping) or not given:
        return False
    others = [value for value in given.values() if not _is_source(value)]
    if may_be_lists:
        # A list of numbers or of names is a table's column.
        return all(map(_is_list_of_sources, others))
    return not others


def _is_list_of_sources(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(map(_is_source, given))


def _refuse_several_objects(entries: Sequence[Entry]) -> None:
    ids_in_source = defaultdict(list)
    for entry in entries:
        if isinstance(entry, LightCurve) and entry.object_id:
            ids_in_source[entry.origin.source].append(entry.object_id)

    for source, ids in ids_in_source.items():
        objects = dict.fromkeys(ids)
        if len(objects) > 1:
            raise QuasarmixError(
                f"{source or 'the list'} has {len(objects):,} objects ({listed(objects)}), and a "
                f"joint fit is of one: choose it with {spelled('object_id')}, or run a batch"
            )


def as_one_object(entries: Sequence[Entry]) -> list[Entry]:
    """Give all entries one ID: the words with which theirs all begin, or else the first."""
    ids = list(dict.fromkeys(entry.object_id for entry in entries if entry.object_id))
    name = _shared_start(ids) or next(iter(ids), "")
    renamed: list[Entry] = []
    for entry in entries:
        if not isinstance(entry, LightCurve):
            renamed.append(entry._replace(object_id=name))
        elif entry.object_id != name and "id" in entry.origin.columns:
            note = f"{entry.object_id} is taken to be {name}"
            renamed.append(with_note(entry, note, object_id=name))
        else:
            renamed.append(replaced(entry, object_id=name))
    return renamed


def _shared_start(ids: Sequence[str]) -> str:
    """Return the words with which all IDs begin, such as 3c273 for 3c273_g and 3c273_r."""
    words_of_ids = [name.split("_") for name in ids]
    shared = []
    for words_at_place in zip(*words_of_ids, strict=False):
        if len(set(words_at_place)) > 1:
            break
        shared.append(words_at_place[0])
    return "_".join(shared)


def without_stray_ids(inputs: Sequence[list[Entry]]) -> Sequence[list[Entry]]:
    """Leave out the few rows that have another ID, if every input is otherwise of one object.

    Inputs that share an ID are left as they are, because their IDs say what belongs together.
    """
    inputs_with_id: Counter[str] = Counter()
    for entries in inputs:
        inputs_with_id.update({entry.object_id for entry in entries if entry.object_id})
    if len(inputs) == 1 or any(count > 1 for count in inputs_with_id.values()):
        return inputs

    cleaned = []
    for entries in inputs:
        epochs: Counter[str] = Counter()
        for entry in entries:
            epochs[entry.object_id] += len(entry) if isinstance(entry, LightCurve) else 0
        if len(epochs) <= 1:
            cleaned.append(entries)
            continue
        main_id, main_epochs = epochs.most_common(1)[0]
        if epochs.total() - main_epochs >= _MISMATCHED_SHARE * epochs.total():
            return inputs
        cleaned.append([_unless_mismatched(entry, main_id) for entry in entries])
    return cleaned


def _unless_mismatched(entry: Entry, main_id: str) -> Entry:
    """Return an entry of the main object as it is, and reject a curve that has another ID."""
    if entry.object_id == main_id:
        return entry
    if isinstance(entry, Rejected):
        return entry._replace(object_id=main_id)
    source = entry.origin.source
    rows = "1 row has" if len(entry) == 1 else f"{len(entry)} rows have"
    message = (
        f"{source}: {rows} the ID {entry.object_id} and not {main_id}; if that is the same "
        "object, give --id-column none (id_column='none')"
    )
    return Rejected(main_id, "", "unreadable", message, source)


def _is_source(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and all(isinstance(lc, LightCurve) for lc in item)
    if isinstance(item, Mapping):  # of columns, rather than one row
        return any(np.ndim(cells) for cells in item.values())
    dtype = getattr(item, "dtype", None)
    is_table = hasattr(item, "columns") or getattr(dtype, "names", None)
    return bool(is_table) or isinstance(item, LightCurve | str | os.PathLike)


def _read(source: Any, options: ReadOptions, name: str) -> list[Entry]:
    if isinstance(source, str | os.PathLike):
        return curves_from_file(source, options)
    curves = [source] if isinstance(source, LightCurve) else source
    is_list = isinstance(curves, list | tuple)
    if not is_list or not all(isinstance(lc, LightCurve) for lc in curves):
        return curves_from_table(source, options, source=name, default_id="")
    wanted = options.object_id
    return [
        replaced(lc, object_id=lc.object_id or wanted or "")
        for lc in curves
        if wanted is None or lc.object_id in ("", wanted)
    ]


def _with_keys(keys: Sequence[str], inputs: Sequence[list[Entry]]) -> list[Entry]:
    """Name the curves of each input by its key, which is an instrument unless it is a band."""
    keys_without_band = [
        key
        for key, entries in zip(keys, inputs, strict=True)
        if any(isinstance(entry, LightCurve) and not entry.band for entry in entries)
    ]
    # Letters that only count, as in {"A": ..., "B": ...}, show even where curves have a band.
    letters = [key for key in keys if len(key) == 1]
    keys_are_bands = are_bands([*keys_without_band, *letters])

    keyed: list[Entry] = []
    for key, entries in zip(keys, inputs, strict=True):
        for entry in entries:
            if not key or not isinstance(entry, LightCurve) or key == entry.band:
                keyed.append(entry)
            elif keys_are_bands and is_band(key) and not entry.band:
                keyed.append(with_note(entry, f"band {key}, by its key", band=key))
            else:
                keyed.append(replaced(entry, instrument=key))
    return keyed


def combined(curves: Sequence[LightCurve], bands: Sequence[str] | None) -> Combined:
    """Name the curves, keep those in `bands`, and put them on one time axis and in like units."""
    remarks = [f"band {lc.band} has no usable epochs" for lc in curves if not len(lc)]
    if len(remarks) == len(curves):
        raise TooFewEpochsError("there are no usable epochs")

    only_band = bands[0] if bands and len(bands) == 1 else ""
    parts = named([lc for lc in curves if len(lc)], only_band)
    if bands:
        parts, missing = _in_bands(parts, bands)
        remarks += [f"there is no band {band}" for band in missing]

    parts = without_copies(on_one_axis(parts))
    for lc in parts:
        if not len(lc):
            remarks.append(f"{lc.origin.source or 'a curve'} only repeats others")
    parts = in_like_units([lc for lc in parts if len(lc)])
    return Combined(parts, list(dict.fromkeys(remarks)))


def _in_bands(
    curves: Sequence[LightCurve], bands: Sequence[str]
) -> tuple[list[LightCurve], list[str]]:
    """Return the curves that are in any of `bands`, and those of the bands that have no curve."""
    present = list(dict.fromkeys(lc.band for lc in curves))
    wanted = set()
    missing = []
    for band in bands:
        matches = matching(band, present, {})
        wanted.update(matches)
        if not matches:
            missing.append(band)

    if not wanted:
        names = listed(filter(None, present)) or "not named"
        raise TooFewEpochsError(f"there is no band {' or '.join(bands)}; the bands are {names}")
    return [lc for lc in curves if lc.band in wanted], missing
