"""Brings together the curves of each object, from whichever inputs have it, for a joint fit."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import PurePath

from quasarmix.core.interrupt import interruptible
from quasarmix.core.records import Entry
from quasarmix.lightcurve import LightCurve
from quasarmix.photometry import ReadOptions
from quasarmix.tables import id_from_path
from .inputs import InputFile
from .large_tables import TablePiece
from .pieces import Files, Packer, Planned, read_quietly

_FILES_SAMPLED = 5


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
    sample = files[:: len(files) // _FILES_SAMPLED + 1]
    return any(
        isinstance(each, LightCurve) and each.object_id != id_from_path(each.origin.source)
        for each in read_quietly(Files(sample), options)[0]
    )


def by_object(
    pieces: Sequence[Planned],
    options: ReadOptions,
    packer: Packer,
    pass_on: Callable[[list[str]], None],
) -> list[Planned]:
    """Read every piece, and return new ones of whole objects. `pass_on` takes the warnings."""
    offsets: dict[str, list[int]] = defaultdict(list)
    with tempfile.TemporaryFile(dir=packer.scratch) as stream:
        for piece in interruptible(pieces):
            entries, messages = read_quietly(piece.load(), options)
            pass_on(messages)
            for object_id, own in groupby(entries, lambda each: each.object_id):
                offsets[object_id].append(stream.tell())
                pickle.dump(list(own), stream, pickle.HIGHEST_PROTOCOL)

        def in_order() -> Iterator[Entry]:
            for offset in (offset for own in offsets.values() for offset in own):
                stream.seek(offset)
                yield from pickle.load(stream)

        return packer.spool(in_order())
