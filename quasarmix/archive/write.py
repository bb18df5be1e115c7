"""Fits, or a block of records, to an HDF5 file."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py

from quasarmix.core.arrays import Array, Arrays
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike, as_path, atomic_write, check_writable
from quasarmix.core.fit import Fit, version_of
from quasarmix.core.interrupt import interruptible, signals_held
from quasarmix.core.registry import model_of
from quasarmix.core.version import __version__
from .blocks import FORMAT, FORMAT_VERSION, Block, Header, column_types
from .datasets import (
    ArrayWriter,
    write_check,
    write_header,
    write_index,
    write_inputs,
    write_summary,
)
from .parts import Parts
from .read import ArchiveFile
from .sink import new_sink
from .units import data_units_in, write_units

# Datasets are written from start to end, so only the last chunks of each need stay in memory.
_CHUNK_CACHE_BYTES = 140_000


def save_fits(
    fits: Sequence[Fit], path: PathLike, *, check: Any = None, overwrite: bool = True
) -> None:
    """Write fits of one model, such as the bands of one file, and any cross-check's chains."""
    if not fits:
        raise QuasarmixError(f"there are no fits to save in {path}")
    if check is not None and (isinstance(check, Fit) or not hasattr(check, "posterior")):
        raise QuasarmixError(f"check must be the result of cross_check, not {type(check).__name__}")
    layouts = {(*fit.settings.parameters, fit.settings.chains, fit.settings.draws) for fit in fits}
    if len(layouts) > 1:
        raise QuasarmixError(f"the fits in {path} must share their parameters, chains and draws")

    # The header has the first fit's settings. A fit with others keeps them in its details.
    settings = fits[0].settings
    model = model_of(settings)
    records = {}
    for fit in fits:
        record = model.to_record(fit)
        key = (record.summary["object_id"], record.summary["band"])
        if key in records:
            raise QuasarmixError(f"{path} cannot hold two fits of {fit._observations.name}")
        details = dict(record.details)
        if fit.settings != settings:
            details["settings"] = fit.settings.to_dict()
        if version_of(fit) != __version__:
            details["version"] = version_of(fit)
        records[key] = record._replace(details=details)

    path = as_path("the output", path)
    check_replaceable(path, overwrite=overwrite)
    block = Block.of(list(records.values()))
    write_block(path, Header(model.stored_name, settings.to_dict()), block, check=check)


def check_replaceable(path: Path, *, overwrite: bool = True) -> None:
    """Refuse a path at which saving a fit would fail, or destroy anything but saved fits."""
    check_writable(path)
    if not path.exists() or path.stat().st_size == 0:
        return
    if not overwrite:
        raise QuasarmixError(f"{path} exists; choose another name, or allow overwriting")
    try:
        with ArchiveFile(path) as earlier:
            what = "the archive of a batch" if earlier.header.batch else ""
    except QuasarmixError:
        what = "not an archive that this quasarmix can read"
    if what:
        raise QuasarmixError(f"{path} exists and is {what}; choose another name, or remove it")


def write_block(path: Path, header: Header, block: Block, *, check: Any = None) -> None:
    """Write an archive of one block."""
    with new_hdf5(path) as file:
        if check is not None:
            write_check(file, check)
        _fill(file, header, block)


def archive_bytes(header: Header, block: Block, *, is_temporary: bool = False) -> bytes:
    """Return the file that `write_block` would write.

    A part that `is_temporary` will be copied into an archive. It has the same content, but for
    the attributes of units, and is stored in the way that is quickest to write and to read whole.
    """
    content = io.BytesIO()
    with create_hdf5(content) as file:
        _fill(file, header, block, is_temporary=is_temporary)
    return content.getvalue()


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """Yield a file of our format that appears at `path` once the block ends."""
    with (
        atomic_write(path) as temporary,
        signals_held(),
        new_sink(temporary) as sink,
        create_hdf5(sink) as file,
    ):
        yield file


def create_hdf5(stream: io.IOBase) -> h5py.File:
    """Begin a file of our format. Write to it and close it under `signals_held`."""
    # HDF5 1.10 is the first to index chunks in constant time and checksum that index.
    file = h5py.File(stream, "w", libver=("v110", "v110"), rdcc_nbytes=_CHUNK_CACHE_BYTES)
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    return file


def _fill(file: h5py.File, header: Header, block: Block, *, is_temporary: bool = False) -> None:
    write_header(file, header)
    arrays = ArrayWriter(file, is_temporary=is_temporary)
    arrays.append(block)
    arrays.finish()
    columns = column_types(block.summary)
    write_summary(file, arrays.rows, columns, [block.summary], is_temporary=is_temporary)
    write_index(file, block.summary["object_id"])
    if not is_temporary:
        write_units(file, header, columns, data_units_in(block.summary))


class Draft:
    """A merged archive while parts are still being copied into it."""

    def __init__(self, path: Path, expected_rows: int) -> None:
        #: How many parts have been copied.
        self.parts = 0
        #: The size of those parts in bytes. The draft's own file lags behind, as it is buffered.
        self.size = 0
        with ExitStack() as opened:
            self._sink = opened.enter_context(new_sink(path))
            self._file = opened.enter_context(create_hdf5(self._sink))
            self.arrays = ArrayWriter(self._file, expected_rows)
            self.close = opened.pop_all().close

    def append(self, part: ArchiveFile) -> None:
        """Copy the draws, data and details of the next part."""
        for block in interruptible(part.blocks(with_summary=False)):
            self.arrays.append(block)
            self._sink.raise_failure()
        self.parts += 1
        self.size += part.path.stat().st_size

    def finish(self, parts: Parts, summaries: Iterable[Arrays], inputs: Array) -> None:
        """Add what is known only once every part is in, and close the file."""
        self.arrays.finish()
        write_header(self._file, parts.header)
        data_units: set[str] = set()

        def noting_units() -> Iterator[Arrays]:
            for summary in summaries:
                data_units.update(data_units_in(summary))
                yield summary

        write_summary(self._file, parts.rows, parts.columns, noting_units())
        write_units(self._file, parts.header, parts.columns, data_units)
        write_index(self._file, parts.object_ids)
        write_inputs(self._file, inputs)
        self.close()
