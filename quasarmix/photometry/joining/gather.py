"""From what a user gives as one object to the curves of a joint fit."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import takewhile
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
_MOST_STRAY_SHARE = 0.1


class Combined(NamedTuple):
    """Curves of one band and instrument each, and what a row should say of those that are not."""

    curves: list[LightCurve]
    remarks: list[str]


def entries_of_one_object(given: Any, options: ReadOptions) -> list[Entry]:
    """Read a source, a list of them, or a dict whose keys name their instruments or bands."""
    sources: list[tuple[str, Any]] = [("", given)]
    if isinstance(given, Mapping) and given and all(map(_is_source, given.values())):
        sources = [(str(name), source) for name, source in given.items()]
    elif isinstance(given, list | tuple) and all(map(_is_source, given)):
        sources = [("", source) for source in given]
    found = [
        _read(source, options, f"table {number + 1}" if len(sources) > 1 else "the table")
        for number, (_, source) in enumerate(sources)
    ]
    entries = _with_keys([key for key, _ in sources], without_stray_ids(found))
    if not entries:
        raise QuasarmixError("there is no light curve to fit")
    ids: dict[str, dict[str, None]] = {}
    for each in entries:
        if isinstance(each, LightCurve) and each.object_id:
            ids.setdefault(each.origin.source, {})[each.object_id] = None
    for source, objects in ids.items():
        if len(objects) > 1:
            raise QuasarmixError(
                f"{source or 'the list'} has {len(objects):,} objects ({listed(objects)}), and a "
                f"joint fit is of one: choose it with {spelled('object_id')}, or run a batch"
            )
    return as_one_object(entries)


def as_one_object(entries: Sequence[Entry]) -> list[Entry]:
    """Give all entries one ID: the words with which theirs all begin, or else the first."""
    ids = list(dict.fromkeys(each.object_id for each in entries if each.object_id))
    columns = zip(*(name.split("_") for name in ids), strict=False)
    shared = "_".join(words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns))
    name = shared or "".join(ids[:1])
    renamed: list[Entry] = []
    for each in entries:
        if not isinstance(each, LightCurve):
            renamed.append(each._replace(object_id=name))
        elif each.object_id != name and "id" in each.origin.columns:
            renamed.append(
                with_note(each, f"{each.object_id} is taken to be {name}", object_id=name)
            )
        else:
            renamed.append(replaced(each, object_id=name))
    return renamed


def without_stray_ids(inputs: Sequence[list[Entry]]) -> Sequence[list[Entry]]:
    """Leave out the few rows that have another ID, if every input is otherwise of one object.

    Inputs that share an ID are left as they are, because their IDs say what belongs together.
    """
    ids = Counter(name for entries in inputs for name in {each.object_id for each in entries})
    if len(inputs) == 1 or any(count > 1 for name, count in ids.items() if name):
        return inputs
    cleaned = []
    for entries in inputs:
        epochs: Counter[str] = Counter()
        for each in entries:
            epochs[each.object_id] += len(each) if isinstance(each, LightCurve) else 0
        if len(epochs) <= 1:
            cleaned.append(entries)
            continue
        main_id, most = epochs.most_common(1)[0]
        if epochs.total() - most >= _MOST_STRAY_SHARE * epochs.total():
            return inputs
        cleaned.append([_unless_stray(each, main_id) for each in entries])
    return cleaned


def _unless_stray(entry: Entry, main_id: str) -> Entry:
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
        return bool(item) and all(isinstance(each, LightCurve) for each in item)
    if isinstance(item, Mapping):  # of columns, rather than one row
        return any(np.ndim(cells) for cells in item.values())
    is_table = hasattr(item, "columns") or getattr(getattr(item, "dtype", None), "names", None)
    return bool(is_table) or isinstance(item, LightCurve | str | os.PathLike)


def _read(source: Any, options: ReadOptions, name: str) -> list[Entry]:
    if isinstance(source, str | os.PathLike):
        return curves_from_file(source, options)
    curves = [source] if isinstance(source, LightCurve) else source
    if not isinstance(curves, list | tuple) or not all(isinstance(c, LightCurve) for c in curves):
        return curves_from_table(source, options, source=name, default_id="")
    wanted = options.object_id
    return [
        replaced(lc, object_id=lc.object_id or wanted or "")
        for lc in curves
        if wanted is None or lc.object_id in ("", wanted)
    ]


def _with_keys(keys: Sequence[str], inputs: Sequence[list[Entry]]) -> list[Entry]:
    """Name the curves of each input by its key, which is an instrument unless it is a band."""
    of_bandless = [
        key
        for key, entries in zip(keys, inputs, strict=True)
        if any(isinstance(each, LightCurve) and not each.band for each in entries)
    ]
    # Letters that only count, as in {"A": ..., "B": ...}, show even where curves have a band.
    letters = [key for key in keys if len(key) == 1]
    keys_are_bands = are_bands([*of_bandless, *letters])
    found: list[Entry] = []
    for key, entries in zip(keys, inputs, strict=True):
        for each in entries:
            if not key or not isinstance(each, LightCurve) or key == each.band:
                found.append(each)
            elif keys_are_bands and is_band(key) and not each.band:
                found.append(with_note(each, f"band {key}, by its key", band=key))
            else:
                found.append(replaced(each, instrument=key))
    return found


def combined(curves: Sequence[LightCurve], bands: Sequence[str] | None) -> Combined:
    """Name the curves, keep those in `bands`, and put them on one time axis and in like units."""
    remarks = [f"band {lc.band} has no usable epochs" for lc in curves if not len(lc)]
    if len(remarks) == len(curves):
        raise TooFewEpochsError("there are no usable epochs")
    parts = named([lc for lc in curves if len(lc)], bands[0] if bands and len(bands) == 1 else "")
    if bands:
        present = list(dict.fromkeys(lc.band for lc in parts))
        found = {band: matching(band, present, {}) for band in bands}
        if not any(found.values()):
            raise TooFewEpochsError(
                f"there is no band {' or '.join(bands)}; the bands are "
                + (listed(filter(None, present)) or "not named")
            )
        remarks += [f"there is no band {band}" for band in bands if not found[band]]
        parts = [lc for lc in parts if any(lc.band in each for each in found.values())]
    parts = without_copies(on_one_axis(parts))
    remarks += [
        f"{lc.origin.source or 'a curve'} only repeats others" for lc in parts if not len(lc)
    ]
    return Combined(in_like_units([lc for lc in parts if len(lc)]), list(dict.fromkeys(remarks)))
