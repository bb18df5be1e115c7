"""`open_archive` and `Archive`, through which users read stored fits."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Arrays, Floats, decoded, utf8
from quasarmix.core.citation import bibtex
from quasarmix.core.display import html_card, text_table
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.files import PathLike, as_path
from quasarmix.core.fit import with_version
from quasarmix.core.model import CurveModel, Model
from quasarmix.core.records import Record
from quasarmix.core.registry import default_model, stored_model
from quasarmix.core.units import described, shared_unit
from .blocks import Block, StoredCheck, release_of
from .chosen import blocks_at, searched_rows, summary_at
from .folder import ArchiveFolder
from .method import methods_text_of
from .parts import Parts
from .read import ArchiveFile, damaged
from .tally import COLUMNS, Tally, tally_of
from .union import Listing, open_store, union_of
from .units import data_units_in

if TYPE_CHECKING:
    from astropy.table import Table

_ROWS_TALLIED_AT_ONCE = 100_000
# One search of the index takes about as long as reading so many rows.
_ROWS_PER_LOOKUP = 200
_IDS_SHOWN = 3


class UnknownObjectError(QuasarmixError, KeyError):
    """An archive has no such ID or band."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would put quotes round the message


def open_archive(path: PathLike | Sequence[PathLike]) -> "Archive":
    """Open what `fit_batch` or a fit's ``save`` wrote. Nothing is loaded until it is asked for.

    Parameters
    ----------
    path
        An HDF5 file, or a folder of parts, also of a batch that is still running. A list of
        them, such as the shards of a batch, is read as one archive.

    Raises
    ------
    QuasarmixError
        If the file is missing, truncated, not an archive, or of a newer format; or if several
        differ in a setting other than the seed, or have different rows for one object and band.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "one.h5"
    >>> qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1).save(path)
    >>> with open_archive(path) as archive:
    ...     archive.summary["status"].tolist(), archive["simulated"].posterior["tau"].shape
    (['ok'], (4, 1000))
    """
    return Archive(path)


class Archive(AbstractContextManager["Archive"]):
    """Stored fits, as `open_archive` returns them.

    ``archive[object_id, band]`` is one fit, as it was when it was saved; the band may be left out
    where the object has only one. ``len(archive)`` counts the rows of `summary`, fitted or not,
    and iterating yields the fit of each row whose status is ``ok``.

    Attributes
    ----------
    path : pathlib.Path
        The file or folder, or the first of several.
    model : str
        ``"drw"``, ``"joint"``, ``"carma20"``, ``"carma21"`` or ``"hierarchical"``.
    """

    def __init__(self, path: PathLike | Sequence[PathLike]) -> None:
        self._paths = paths_of(path)
        self.path = self._paths[0]
        more = len(self._paths) - 1
        self._name = f"{self.path} and {more:,} more" if more else str(self.path)
        #: Of several archives, the seed of each file.
        self._seeds: dict[Path, int] = {}
        #: The release that made the fits.
        self._release = ""
        #: None once the archive is closed.
        self._source: ArchiveFile | Parts | None = (
            self._open_several() if more else self._open_one()
        )
        try:
            self._header = self._store.header
            self._release = self._release or release_of([self._header])
            self.model = self._header.model
            model = stored_model(self.model, lambda: self._store.columns)
            if model is None:
                raise QuasarmixError(
                    f"{self._name} has fits of the unknown model {self.model!r}; upgrade quasarmix"
                )
            self._model: Model = model
        except QuasarmixError:
            self.close()
            raise

    @cached_property
    def summary(self) -> "Table":
        """The summary rows as an astropy Table: one for each light curve, fitted or not."""
        return self.read_summary()

    @cached_property
    def settings(self) -> Any:
        """The options of the fits as attributes, with the priors and the seed."""
        try:
            return self._model.settings_type.from_dict(self._header.settings)
        except (QuasarmixError, TypeError, KeyError) as error:
            raise QuasarmixError(
                f"the settings in {self._name} are damaged, or are those of a later quasarmix: "
                f"{error}"
            ) from error

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that `posterior` takes."""
        return tuple(self._shapes)

    @property
    def cross_check(self) -> StoredCheck | None:
        """The cross-check saved with a fit, with its ``posterior`` and ``summary()``, or None."""
        return self._store.cross_check()

    def read_summary(
        self, columns: Sequence[str] | None = None, *, rows: slice = slice(None)
    ) -> "Table":
        """Return some columns and rows of `summary`, without loading the others.

        A column such as ``sigma`` has a unit only if the light curves of these rows share one.
        """
        if columns is None:
            columns = list(self._store.columns)
        names = [columns] if isinstance(columns, str) else list(columns)
        unknown = [name for name in names if name not in self._store.columns]
        if unknown:
            known = ", ".join(self._store.columns)
            raise QuasarmixError(f"{self._name} has no column {unknown[0]!r}; it has {known}")

        start, stop = self._span(rows)
        return self._as_table(self._store.summary(self._with_unit(names), start, stop), names)

    def posterior(self, name: str, rows: slice = slice(None)) -> Floats:
        """Return one parameter's draws, of shape (object, chain, draw).

        They are NaN in a row that was not fitted, or that has an estimate and no chains.

        Parameters
        ----------
        name
            One of `parameters`.
        rows
            Consecutive rows of `summary`, to go through a large archive piece by piece.
        """
        if name not in self._shapes:
            raise QuasarmixError(
                f"{self._name} has no draws of {name!r}; it has {', '.join(self._shapes)}"
            )
        start, stop = self._span(rows)
        if not self._store.draw_shapes:
            return np.full((stop - start, *self._shapes[name]), np.nan)
        return self._store.posterior(name, start, stop)

    def methods_text(self, *, latex: bool = False) -> str:
        """Return a paragraph for a paper on all the fits, as `DRWFit.methods_text` does on one."""
        return methods_text_of(self, latex)

    def bibtex(self) -> str:
        """Return the BibTeX of the paper on the method, and of the version that made the fits."""
        return bibtex(self._release)

    def close(self) -> None:
        """Release the file. What was read from it stays usable."""
        if self._source is not None:
            self._source.close()
            self._source = None

    def __exit__(self, *failure: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self._store.rows

    def __getitem__(self, key: str | tuple[str, str]) -> Any:
        object_id, band = _split_key(key)
        row = self._row_of(object_id, band)
        record = self._record(self._store.block(row, row + 1), 0)
        if record.summary["status"] != "ok":
            raise QuasarmixError(
                f"{object_id!r} in {self._name} was not fitted ({record.summary['status']}): "
                f"{record.summary['message']}"
            )
        return self._fit(record, row)

    def __contains__(self, key: str | tuple[str, str]) -> bool:
        object_id, band = _split_key(key)
        rows = self._rows_by_band(object_id)
        return bool(rows) if band is None else band in rows

    def __iter__(self) -> Iterator[Any]:
        first = 0
        for block in self._store.blocks():
            for row in np.flatnonzero(block.fitted).tolist():
                yield self._fit(self._record(block, row), first + row)
            first += len(block.fitted)

    def __repr__(self) -> str:
        if self._is_closed:
            return f"<Archive {self._name}, closed>"
        tally = self._tally
        lines = [self._title(), *text_table(tally.rows)]
        if tally.causes:
            lines.append("Commonest causes:")
            lines += [f"  {cause}" for cause in tally.causes]
        return "\n".join(lines)

    def _repr_html_(self) -> str | None:
        if self._is_closed:
            return None
        return html_card(self._title(), [("", "", "rows"), *self._tally.rows], self._tally.causes)

    def _open_one(self) -> ArchiveFile | Parts:
        store = open_store(self.path)
        if isinstance(store, ArchiveFolder) and store.manifest.parts is None:
            _warn_unfinished(self.path, store.rows)
        return store

    def _open_several(self) -> Parts:
        archives = list(map(Listing.of, self._paths))
        for archive in archives:
            if not archive.is_finished:
                _warn_unfinished(archive.path, sum(archive.sizes))
            for member in archive.members:
                self._seeds[member.path] = archive.header.settings["seed"]
        self._release = release_of([archive.header for archive in archives])
        return union_of(archives)

    @property
    def _is_closed(self) -> bool:
        source = self._source
        return source is None or (isinstance(source, ArchiveFile) and source.is_released)

    @property
    def _store(self) -> ArchiveFile | Parts:
        if self._source is None:
            raise QuasarmixError(f"the archive {self._name} is closed")
        return self._source

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        if shapes := self._store.draw_shapes:
            return shapes
        settings = self.settings  # nothing was fitted
        return dict.fromkeys(settings.parameters, (settings.chains, settings.draws))

    @cached_property
    def _tally(self) -> Tally:
        names = list(COLUMNS)
        if getattr(self.settings, "screen", False):
            names.append("thin")  # which tells the rows with chains from those without
        total = len(self)
        pieces = (
            self._store.summary(names, start, min(start + _ROWS_TALLIED_AT_ONCE, total))
            for start in range(0, total, _ROWS_TALLIED_AT_ONCE)
        )
        return tally_of(pieces, total)

    def _title(self) -> str:
        settings = self.settings
        model = "" if self._model is default_model() else f", {self.model} model"
        seed = "several seeds" if len({*self._seeds.values()}) > 1 else f"seed {settings.seed}"
        return (
            f"{self._name}: {len(self):,} {'row' if len(self) == 1 else 'rows'}; "
            f"{settings.assumptions}{model}, {settings.sampling}, {seed}"
        )

    def _record(self, block: Block, row: int) -> Record:
        try:
            return block.record(row)
        except ValueError as error:
            raise damaged(self.path, f"a row's text or details are invalid: {error}") from error

    def _fit(self, record: Record, row: int = 0) -> Any:
        """Restore the fit of a record, which is that of the archive's `row`."""
        settings = self.settings
        store = self._store
        if record.details.get("settings"):  # a saved fit whose settings are not the header's
            settings = self._model.settings_type.from_dict(record.details["settings"])
        elif self._seeds and isinstance(store, Parts):
            member = store.members[store.number_of(row)]
            settings = replaced(settings, seed=self._seeds[member.path])

        epoch_count = len(next(iter(record.data.values()), ()))
        if not epoch_count:
            raise QuasarmixError(
                f"{self._name} has only the summary row of {record.summary['object_id']!r}, as it "
                "was made with keep_epochs=False (--no-epochs); fit that object from its input"
            )
        version = record.details.get("version", self._release)
        return with_version(self._model.from_record(record, settings), version)

    def _summary_at(self, columns: Sequence[str] | None, rows: Any) -> "Table":
        """Return some rows of `read_summary`, in the order given. It reads only near those."""
        empty = self.read_summary(columns, rows=slice(0))
        if not len(rows):
            return empty
        stored = summary_at(self._store, self._with_unit(empty.colnames), rows)
        return self._as_table(stored, empty.colnames)

    def _with_unit(self, names: list[str]) -> list[str]:
        """Add the column ``unit`` to those that are to be read, if their own units depend on it."""
        meanings = filter(None, map(self._model.meaning_of, names))
        is_needed = "unit" in self._store.columns and any(m.needs_data_unit for m in meanings)
        return [*names, "unit"] if is_needed and "unit" not in names else names

    def _as_table(self, stored: Arrays, names: list[str]) -> "Table":
        from astropy.table import Table

        data_unit = shared_unit(data_units_in(stored))
        # Each stored column is let go as it is decoded, so that memory never holds all twice.
        columns = {name: decoded(stored.pop(name)) for name in dict.fromkeys(names)}
        return described(Table(columns, copy=False), self._model, data_unit)

    def _fits_at(self, rows: Any) -> Iterator[Any]:
        """Yield the fits of some rows, in the archive's order."""
        return map(self._fit, self._records_at(rows), np.unique(rows).tolist())

    def _records_at(self, rows: Any) -> Iterator[Record]:
        """Yield the records of some rows, in the archive's order."""
        for block, row in blocks_at(self._store, rows):
            yield self._record(block, row)

    def _row_of(self, object_id: str, band: str | None) -> int:
        """Return the row of an object and band. With None, the object must have only one band."""
        rows = self._rows_by_band(object_id)
        if not rows:
            first = self._store.summary(["object_id"], 0, min(len(self), _IDS_SHOWN))["object_id"]
            raise UnknownObjectError(
                f"{self._name} has no object {object_id!r}; its IDs begin {decoded(first).tolist()}"
            )

        bands = ", ".join(map(repr, rows))
        if band is None:
            if len(rows) > 1:
                raise QuasarmixError(f"{self._name} has {object_id!r} in bands {bands}; choose one")
            return next(iter(rows.values()))
        if band not in rows:
            raise UnknownObjectError(
                f"{self._name} has {object_id!r} in no band {band!r}, only in {bands}"
            )
        return rows[band]

    def _rows_of_objects(self, object_ids: Collection[str]) -> dict[str, dict[str, int]]:
        """Return the rows of each ID by band: from the index for a few, and else from one pass."""
        if len(object_ids) * _ROWS_PER_LOOKUP < len(self) and not isinstance(self._store, Parts):
            return {object_id: self._rows_by_band(object_id) for object_id in object_ids}
        return searched_rows(self._store, object_ids)

    def _rows_by_band(self, object_id: str) -> dict[str, int]:
        wanted = utf8(object_id)
        rows = {}
        for row in self._store.rows_of(wanted):
            # Not every file's index has a checksum, so each row is checked against the summary.
            is_in_range = 0 <= row < len(self)
            key = self._store.summary(["object_id", "band"], row, row + 1) if is_in_range else {}
            if not is_in_range or key["object_id"][0] != wanted:
                raise damaged(self.path, f"its index gives a wrong row for {object_id!r}")
            rows[key["band"][0].decode()] = row
        return rows

    def _span(self, rows: slice) -> tuple[int, int]:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise QuasarmixError(f"rows must be a slice of consecutive rows, not {rows!r}")
        start, stop, _ = rows.indices(len(self))
        return start, max(start, stop)


Source: TypeAlias = PathLike | Archive
#: One archive, or several that are read as one.
Sources: TypeAlias = Source | Sequence[Source]


@contextmanager
def opened(source: Sources) -> Iterator[Archive]:
    """Yield an archive of light curves. One that the caller opened stays open."""
    context = nullcontext(source) if isinstance(source, Archive) else Archive(paths_of(source))
    with context as archive:
        if not isinstance(archive._model, CurveModel):
            raise QuasarmixError(
                f"{archive.path} holds a {archive.model} fit, not fits of light curves"
            )
        yield archive


def paths_of(given: Any) -> list[Path]:
    """Return the path of an archive, or of each of a list of them."""
    sources = given if isinstance(given, list | tuple) else [given]
    if not sources:
        raise QuasarmixError("the list of archives is empty")

    paths = []
    for source in sources:
        if isinstance(source, Archive):
            paths += source._paths
        else:
            paths.append(as_path("the archive", source))
    return paths


def _warn_unfinished(path: Path, rows: int) -> None:
    warn(f"the batch in {path} has not finished; these are its {rows:,} rows so far")


def _split_key(key: Any) -> tuple[str, str | None]:
    """Return the ID and the band of ``archive[key]``. The band is None if it was left out."""
    object_id = key
    band = None
    if isinstance(key, tuple) and len(key) == 2:
        object_id, band = key
    if not isinstance(object_id, str | int | np.integer):
        raise QuasarmixError(f"give an object's ID, or its ID and band, not {key!r}")
    return str(object_id), None if band is None else str(band)
