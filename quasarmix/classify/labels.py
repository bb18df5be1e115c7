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

_USUAL_QUASAR_LABELS = ("quasar", "qso")
# Where the labels are exactly one of these pairs, the one that says yes means a quasar.
_YES_BY_PAIR = {("0", "1"): "1", ("false", "true"): "true"}


def labelled_rows(
    archives: Sequence[Archive], labels: Any, quasar_labels: Any
) -> tuple[Table, dict[str, int]]:
    """Return the fitted rows that have a label, and counts of what was left out.

    The columns are ``archive`` (its position), ``row``, ``object_id``, ``band``, ``label`` and
    ``is_quasar``.
    """
    label_table = _read_labels(labels)
    rows = _all_rows(archives, label_table)
    fitted = np.asarray(rows["status"] == "ok")
    labelled = np.asarray(rows["label"] != "")
    if not fitted.any():
        paths = ", ".join(str(archive.path) for archive in archives)
        raise QuasarmixError(f"nothing was fitted in {paths}")
    if not (fitted & labelled).any():
        raise QuasarmixError(
            f"no fitted object has a label: the archives' IDs begin {rows[KEY][:3].tolist()}, "
            f"and the label table's {label_table[KEY][:3].tolist()}"
        )

    counts = {
        "rows not fitted": np.sum(~fitted),
        "rows without a label": np.sum(fitted & ~labelled),
        "labels of objects in no archive": np.sum(~np.isin(label_table[KEY], rows[KEY])),
    }
    left_out = {reason: int(count) for reason, count in counts.items() if count}

    rows = rows[fitted & labelled]["archive", "row", KEY, "band", "label"]
    labels_in_use = np.unique(rows["label"]).tolist()
    rows["is_quasar"] = np.isin(rows["label"], _labels_of_quasars(labels_in_use, quasar_labels))
    return rows, left_out


def _all_rows(archives: Sequence[Archive], label_table: Table) -> Table:
    """Return every row of the archives with its place and its label, which may be empty."""
    # An object that the table lacks has the row −1, and so gets the appended "".
    labels = np.append(np.asarray(label_table["label"]), "")
    pieces = []
    for number, archive in enumerate(archives):
        piece = archive.read_summary([KEY, "band", "status"])
        places = [np.full(len(piece), number), np.arange(len(piece))]
        piece.add_columns(places, names=("archive", "row"))
        piece["label"] = labels[rows_in(label_table, piece[KEY])]
        pieces.append(piece)
    return vstack(pieces)


def _read_labels(source: Any) -> Table:
    table = read_keyed_table(source, what="label table", texts=["label"])
    if "label" not in table.colnames:
        name = name_of(source, "label table")
        raise QuasarmixError(f"{name} has no column label; it has {listed(table.colnames)}")
    table["label"] = np.array([_as_text(cell) for cell in table["label"].tolist()], np.str_)
    return table


def _as_text(label: Any) -> str:
    """Return a label as text, or "" if it is missing.

    1.0 becomes "1", because pandas turns a column of integers with gaps into floats.
    """
    if isinstance(label, float):
        return "" if np.isnan(label) else f"{label:.15g}"
    return "" if label is None else str(label).strip()


def _normalised(label: str) -> str:
    """Return the form in which labels are compared, so that "QSO." equals "qso"."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _labels_of_quasars(labels_in_use: list[str], quasar_labels: Any) -> list[str]:
    """Return which of the labels in use mean a quasar, given the user's `quasar_labels` or None."""
    present = tuple(sorted(set(map(_normalised, labels_in_use))))
    if quasar_labels is not None:
        are_several = isinstance(quasar_labels, Iterable) and not isinstance(quasar_labels, str)
        given = quasar_labels if are_several else [quasar_labels]
        wanted = [_normalised(_as_text(label)) for label in given]
        absent = [label for label in wanted if label not in present]
    elif present in _YES_BY_PAIR:
        wanted = [_YES_BY_PAIR[present]]
        absent = []
    else:
        # One of the usual labels is enough.
        wanted = list(_USUAL_QUASAR_LABELS)
        absent = wanted if set(wanted).isdisjoint(present) else []

    if absent:
        raise QuasarmixError(
            f"no fitted object has the label {' or '.join(map(repr, absent))}; say which of "
            f"{listed(labels_in_use)} mean a quasar (quasar_labels, --quasar-label)"
        )
    return [label for label in labels_in_use if _normalised(label) in wanted]
