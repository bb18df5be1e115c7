"""Brings together the curves of each object, from whichever inputs have it."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Sequence
from itertools import groupby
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
    """False for one table, and for one folder whose files are each named after their object."""
    files = [item.path for item in items if isinstance(item, InputFile)]
    if len(files) < len(items):
        return True
    if len(files) == 1:
        return False
    loaded = (piece.load() for piece in pieces)
    tables = {each.table.source if isinstance(each, TablePiece) else None for each in loaded}
    if len(tables) == 1 and None not in tables:
        return False
    is_one_folder = len({PurePath(path).parent for path in files}) == 1
    if tables != {None} or not is_one_folder or len(set(map(id_from_path, files))) < len(files):
        return True
    return not are_named_after_objects(files, options)


class Gathered:
    """Entries put aside in a scratch file, to be taken up again object by object."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        #: By ID, in order of first appearance.
        self.offsets: dict[str, list[int]] = {}

    def add(self, entries: Iterable[Entry]) -> None:
        self._stream.seek(0, os.SEEK_END)
        for object_id, own in groupby(entries, lambda each: each.object_id):
            self.offsets.setdefault(object_id, []).append(self._stream.tell())
            pickle.dump(list(own), self._stream, pickle.HIGHEST_PROTOCOL)

    def of(self, object_id: str) -> list[Entry]:
        entries = []
        for offset in self.offsets.get(object_id, ()):
            self._stream.seek(offset)
            entries += pickle.load(self._stream)
        return entries


def by_object(entries: Iterable[Entry], packer: Packer) -> list[Planned]:
    """Return pieces of whole objects."""
    with tempfile.TemporaryFile(dir=packer.scratch) as stream:
        gathered = Gathered(stream)
        gathered.add(entries)
        return packer.spool(
            each for object_id in gathered.offsets for each in gathered.of(object_id)
        )
