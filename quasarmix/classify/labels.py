"""A label table joined to the rows of archives."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from quasarmix.archive import Archive
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import KEY, name_of, read_keyed_table, rows_in

_PLACE = ("archive", "row")
_USUAL_QUASAR_LABELS = ("quasar", "qso")
_YES_BY_PAIR = {("0", "1"): "1", ("false", "true"): "true"}


def labelled_rows(
    archives: Sequence[Archive], labels: Any, quasar_labels: Any
) -> tuple[Table, dict[str, int]]:
    """Return the fitted rows that have a label, and counts of what was left out.

    The columns are ``archive`` (its position), ``row``, ``object_id``, ``band``, ``label`` and
    ``is_quasar``.
    """
    table = _read_labels(labels)
    text = np.append(np.asarray(table["label"]), "")  # row −1 is for the objects it lacks
    pieces = []
    for number, archive in enumerate(archives):
        piece = archive.read_summary([KEY, "band", "status"])
        piece.add_columns([np.full(len(piece), number), np.arange(len(piece))], names=_PLACE)
        piece["label"] = text[rows_in(table, piece[KEY])]
        pieces.append(piece)
    rows = vstack(pieces)
    fitted, labelled = np.asarray(rows["status"] == "ok"), np.asarray(rows["label"] != "")
    if not fitted.any():
        raise QuasarmixError(f"nothing was fitted in {', '.join(str(a.path) for a in archives)}")
    if not (fitted & labelled).any():
        raise QuasarmixError(
            f"no fitted object has a label: the archives' IDs begin {rows[KEY][:3].tolist()}, "
            f"and the label table's {table[KEY][:3].tolist()}"
        )
    left_out = {
        "rows not fitted": np.sum(~fitted),
        "rows without a label": np.sum(fitted & ~labelled),
        "labels of objects in no archive": np.sum(~np.isin(table[KEY], rows[KEY])),
    }
    rows = rows[fitted & labelled][*_PLACE, KEY, "band", "label"]
    names = np.unique(rows["label"]).tolist()
    rows["is_quasar"] = np.isin(rows["label"], _quasar_names(names, quasar_labels))
    return rows, {reason: int(count) for reason, count in left_out.items() if count}


def _read_labels(source: Any) -> Table:
    table = read_keyed_table(source, what="label table", texts=["label"])
    if "label" not in table.colnames:
        name = name_of(source, "label table")
        raise QuasarmixError(f"{name} has no column label; it has {listed(table.colnames)}")
    table["label"] = np.array([_as_text(cell) for cell in table["label"].tolist()], np.str_)
    return table


def _as_text(label: Any) -> str:
    """Return a label as text, empty if it is missing; 1.0 is "1", as pandas makes it of 1."""
    if isinstance(label, float):
        return "" if np.isnan(label) else f"{label:.15g}"
    return "" if label is None else str(label).strip()


def _folded(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _quasar_names(names: list[str], asked: Any) -> list[str]:
    """Return which of the labels in use mean a quasar."""
    folded = tuple(sorted(set(map(_folded, names))))
    if asked is None:
        wanted = [_YES_BY_PAIR[folded]] if folded in _YES_BY_PAIR else list(_USUAL_QUASAR_LABELS)
        absent = [] if set(wanted) & set(folded) else wanted
    else:
        several = isinstance(asked, Iterable) and not isinstance(asked, str)
        wanted = [_folded(_as_text(label)) for label in (asked if several else [asked])]
        absent = [label for label in wanted if label not in folded]
    if absent:
        raise QuasarmixError(
            f"no fitted object has the label {' or '.join(map(repr, absent))}; say which of "
            f"{listed(names)} mean a quasar (quasar_labels, --quasar-label)"
        )
    return [name for name in names if _folded(name) in wanted]
