"""The one way to choose and rank an archive's rows: by flag, by cut, by ID, and the top N."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Sources, opened
from quasarmix.core.arguments import listed_names, true_or_false, whole_number
from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.registry import model_of
from .columns import Columns
from .cuts import Cut, parsed_cuts
from .ids import WantedIDs, wanted_ids

_ROWS_AT_ONCE = 16_384
# Where only the top rows are wanted, a costly cut is tried on at least so many at a time.
_FEWEST_TRIED = 100


@dataclass(frozen=True)
class Selection:
    """The checked options of `select`."""

    flags: list[str]
    without_flags: list[str]
    cuts: list[Cut]
    ids: WantedIDs | None
    by: str | None
    top: int | None
    ascending: bool

    @classmethod
    def of(
        cls,
        *,
        flags: str | Iterable[str] = (),
        without_flags: str | Iterable[str] = (),
        where: str | Iterable[str] = (),
        ids: Any = None,
        band: str | None = None,
        by: str | None = None,
        top: int | None = None,
        ascending: bool = False,
    ) -> "Selection":
        cuts = [cut for text in listed_names("where", where) for cut in parsed_cuts(text)]
        if band is not None:
            cuts.append(Cut("band", "==", str(band)))
        if by is None and (top is not None or ascending):
            raise QuasarmixError("to rank the rows, name a column with by (--by)")
        return cls(
            flags=listed_names("flags", flags),
            without_flags=listed_names("without_flags", without_flags),
            cuts=cuts,
            ids=None if ids is None else wanted_ids(ids),
            by=by,
            top=None if top is None else whole_number("top", top, minimum=1),
            ascending=true_or_false("ascending", ascending),
        )

    @property
    def columns(self) -> list[str]:
        """The columns that it ranks by and cuts on."""
        ranked = [self.by] if self.by else []
        return list(dict.fromkeys([*ranked, *(cut.column for cut in self.cuts)]))

    @property
    def is_everything(self) -> bool:
        return not (self.flags or self.without_flags or self.columns or self.ids)


def select(
    archive: Sources,
    *,
    flags: str | Iterable[str] = (),
    without_flags: str | Iterable[str] = (),
    where: str | Iterable[str] = (),
    ids: str | Sequence[str] | PathLike[str] | Table | None = None,
    band: str | None = None,
    by: str | None = None,
    top: int | None = None,
    ascending: bool = False,
    catalog: Any = None,
    classes: Any = None,
) -> Table:
    """Return the rows of an archive's summary that meet every condition, ranked by a column.

    A column may be one of the summary, of `classify_archive` or of `catalog`. Classes are computed
    when they are needed, and so are columns such as ``largest_change`` if the archive is older.

    Parameters
    ----------
    archive
        What `fit_batch` or a fit's ``save`` wrote: its path, the open `Archive`, or a list.
    flags, without_flags
        Flags that a row must all have, and flags of which it must have none.
    where
        Cuts such as ``"tau > 100"``, ``"0.1 < sf_inf < 1"`` or ``"class == quasar"``, in a list or
        joined by ``and``. They are never run as code. A missing value passes no cut.
    ids
        An ID or a list of them, which are compared as text. It may also be a table with an
        ``object_id`` column, or the `pathlib.Path` of one or of a file with an ID on each line.
        If a table has a ``band`` column too, only those bands are chosen.
    band
        The one band to keep.
    by, top, ascending
        The column to rank by, with its largest value first unless `ascending`, and how many rows
        to keep. Rows that lack a value come last, and are never among the `top`.
    catalog
        A file, Table or DataFrame with an ``object_id`` column.
    classes
        The table or file that `classify_archive` gave, to use in place of the built-in model.

    Returns
    -------
    astropy.table.Table
        The summary's columns, and any others that were named. Unless `by` ranks them, the rows are
        in the order of `ids`, or else of the archive.

    Warns
    -----
    QuasarmixWarning
        If some of the `ids` are not in the archive. It is an error if none is.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "run.h5"
    >>> qm.fit_batch(qm.example_path("survey.csv"), path, method="map", workers=1).close()
    >>> len(select(path, where="class == quasar", by="largest_change", top=5))
    5
    """
    selection = Selection.of(
        flags=flags,
        without_flags=without_flags,
        where=where,
        ids=ids,
        band=band,
        by=by,
        top=top,
        ascending=ascending,
    )
    with opened(archive) as source:
        columns = Columns(source, catalog=catalog, classes=classes)
        rows = chosen_rows(columns, selection)
        return columns.at(list(dict.fromkeys([*columns.of_summary, *selection.columns])), rows)


def chosen_rows(columns: Columns, selection: Selection) -> Ints:
    """Return the positions of the chosen rows in the archive, in the selection's order."""
    for name in selection.columns:
        columns.check(name)
    _check_flags(columns.archive, [*selection.flags, *selection.without_flags])

    # What must be computed from the light curves waits until all else has thinned the rows.
    cheap = [cut for cut in selection.cuts if not columns.is_costly(cut.column)]
    costly = [cut for cut in selection.cuts if columns.is_costly(cut.column)]
    pieces = [np.empty(0, dtype=np.int64)]
    for piece in _in_pieces(columns.archive, selection.ids):
        pieces.append(piece[_passes(columns, piece, cheap) & _has_flags(columns, piece, selection)])
    rows = np.concatenate(pieces)

    if selection.by and columns.is_costly(selection.by):
        return _ranked(columns, rows[_passes(columns, rows, costly)], selection)[: selection.top]
    return _first_to_pass(columns, _ranked(columns, rows, selection), costly, selection.top)


def _in_pieces(archive: Archive, ids: WantedIDs | None) -> Iterator[Ints]:
    """Yield the rows that have the IDs, or else all rows, a few at a time."""
    if ids:
        yield _rows_with(archive, ids)
        return
    for start in range(0, len(archive), _ROWS_AT_ONCE):
        yield np.arange(start, min(start + _ROWS_AT_ONCE, len(archive)))


def _rows_with(archive: Archive, ids: WantedIDs) -> Ints:
    """Return the rows of the IDs, in their order."""
    rows_of = archive._rows_of_objects({object_id for object_id, _ in ids})
    rows = []
    absent = []
    for object_id, band in ids:
        own = [
            row for own_band, row in rows_of.get(object_id, {}).items() if band in (None, own_band)
        ]
        rows += own
        if not own:
            absent.append(repr(object_id) if band is None else f"{object_id!r} in band {band!r}")
    if not rows:
        raise QuasarmixError(f"{archive._name} has no object {listed(absent)}")
    if absent:
        warn(f"{archive._name} lacks {len(absent):,} of the {len(ids):,} IDs: {listed(absent)}")
    return np.array(rows, dtype=np.int64)


def _check_flags(archive: Archive, flags: list[str]) -> None:
    known = model_of(archive.settings).flags
    for flag in flags:
        if flag not in known:
            raise QuasarmixError(
                f"no row of {archive._name} can have the flag {flag!r}; "
                f"choose from {', '.join(known)}"
            )


def _has_flags(columns: Columns, rows: Ints, selection: Selection) -> Bools:
    """Return which rows have the right flags. If any are named, a row must be fitted."""
    is_kept = np.ones(len(rows), dtype=bool)
    if not len(rows) or not (selection.flags or selection.without_flags):
        return is_kept
    table = columns.at(["flags", "status"], rows)
    padded = np.strings.add(np.strings.add(",", np.asarray(table["flags"])), ",")
    for flag in selection.flags:
        is_kept &= np.strings.find(padded, f",{flag},") >= 0
    for flag in selection.without_flags:
        is_kept &= np.strings.find(padded, f",{flag},") < 0
    return is_kept & np.asarray(table["status"] == "ok")


def _passes(columns: Columns, rows: Ints, cuts: list[Cut]) -> Bools:
    is_kept = np.ones(len(rows), dtype=bool)
    if cuts and len(rows):
        table = columns.at(list(dict.fromkeys(cut.column for cut in cuts)), rows)
        for cut in cuts:
            is_kept &= cut.passed_by(table[cut.column])
    return is_kept


def _ranked(columns: Columns, rows: Ints, selection: Selection) -> Ints:
    if not selection.by or not len(rows):
        return rows
    pieces = np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1)
    values = np.concatenate([_numbers(columns, selection.by, piece) for piece in pieces])
    order = np.argsort(values if selection.ascending else -values, kind="stable")  # NaN last
    if selection.top:
        order = order[: np.count_nonzero(~np.isnan(values))]
    return rows[order]


def _numbers(columns: Columns, name: str, rows: Ints) -> Floats:
    column = columns.at([name], rows)[name]
    if column.dtype.kind not in "biuf":
        raise QuasarmixError(f"{name} is text, so the rows cannot be ranked by it")
    return np.asarray(np.ma.filled(column.astype(np.float64), np.nan))


def _first_to_pass(columns: Columns, rows: Ints, cuts: list[Cut], top: int | None) -> Ints:
    """Return the first `top` rows that pass, without trying many more than that."""
    step = max(2 * top, _FEWEST_TRIED) if top else max(len(rows), 1)
    passed = rows[:0]
    for start in range(0, len(rows), step):
        tried = rows[start : start + step]
        passed = np.append(passed, tried[_passes(columns, tried, cuts)])
        if top and len(passed) >= top:
            break
    return passed[:top]
