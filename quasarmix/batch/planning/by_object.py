"""Brings together the curves of each object, from whichever inputs have it."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Sequence
from itertools import chain, groupby
from pathlib import PurePath
from typing import IO

from quasarmix.core.records import Entry
from quasarmix.photometry import ReadOptions
from quasarmix.tables import id_from_path
from .inputs import InputFile
from .large_tables import TablePiece
from .pieces import Packer, Planned, are_named_after_objects


def may_share_objects(
    items: Sequence[InputFile | Planned], pieces: Sequence[Planned], options: ReadOptions
) -> bool:
    """Whether the curves of one object may lie in several pieces.

    They cannot if the input is one table, or one folder of files named after their objects.
    """
    files = [item.path for item in items if isinstance(item, InputFile)]
    if len(files) < len(items):  # some curves came from memory
        return True
    if len(files) == 1:
        return False

    tables = set()
    has_other_pieces = False
    for planned in pieces:
        piece = planned.load()
        if isinstance(piece, TablePiece):
            tables.add(piece.table.source)
        else:
            has_other_pieces = True
    if len(tables) == 1 and not has_other_pieces:
        return False
    if tables or not has_other_pieces:
        return True

    is_one_folder = len({PurePath(path).parent for path in files}) == 1
    if not is_one_folder or len(set(map(id_from_path, files))) < len(files):
        return True
    return not are_named_after_objects(files, options)


class EntriesByObject:
    """Entries put aside in a scratch file, to be taken up again object by object."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        #: Where each object's entries lie in the file. The IDs are in order of first appearance.
        self.offsets: dict[str, list[int]] = {}

    def add(self, entries: Iterable[Entry]) -> None:
        self._stream.seek(0, os.SEEK_END)
        for object_id, consecutive in groupby(entries, lambda entry: entry.object_id):
            self.offsets.setdefault(object_id, []).append(self._stream.tell())
            pickle.dump(list(consecutive), self._stream, pickle.HIGHEST_PROTOCOL)

    def of(self, object_id: str) -> list[Entry]:
        """Return all the entries of one object."""
        entries = []
        for offset in self.offsets.get(object_id, ()):
            self._stream.seek(offset)
            entries += pickle.load(self._stream)
        return entries


def by_object(entries: Iterable[Entry], packer: Packer) -> list[Planned]:
    """Return pieces in which no object's entries are divided."""
    with tempfile.TemporaryFile(dir=packer.scratch) as stream:
        gathered = EntriesByObject(stream)
        gathered.add(entries)
        regrouped = chain.from_iterable(map(gathered.of, gathered.offsets))
        return packer.spool(regrouped)
