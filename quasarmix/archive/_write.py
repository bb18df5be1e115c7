"""A block of records to an HDF5 file."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from .._exceptions import QuasarmixError
from .._interrupt import signals_held
from ._atomic import PathLike, as_path, atomic_write, check_writable
from ._datasets import ArrayWriter, write_check, write_header, write_index, write_summary
from ._read import ArchiveFile
from ._records import FORMAT, FORMAT_VERSION, Block, Header, Record
from ._sink import new_sink


def save_records(
    path: PathLike,
    header: Header,
    records: Sequence[Record],
    *,
    check: Any = None,
    overwrite: bool = True,
) -> None:
    """Write fits that are in memory. Only earlier such fits are replaced, and only if asked."""
    path = as_path("the output", path)
    check_replaceable(path, overwrite=overwrite)
    write_block(path, header, Block.of(records), check=check)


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
        _fill(file, header, block)
        if check is not None:
            write_check(file, check)


def archive_bytes(header: Header, block: Block) -> bytes:
    """Return the file that `write_block` would write."""
    content = io.BytesIO()
    with create_hdf5(content) as file:
        _fill(file, header, block)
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
    file = h5py.File(stream, "w", libver=("v110", "v110"))
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    return file


def _fill(file: h5py.File, header: Header, block: Block) -> None:
    write_header(file, header)
    arrays = ArrayWriter(file)
    arrays.append(block)
    arrays.finish()
    columns = {name: column.dtype for name, column in block.summary.items()}
    write_summary(file, arrays.rows, columns, [block.summary])
    write_index(file, block.summary["object_id"])
