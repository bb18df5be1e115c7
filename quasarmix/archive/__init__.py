"""Fits in HDF5: one layout for one fit and for millions, which docs/archive.md describes."""

from .archive import Archive, Source, Sources, open_archive, opened, paths_of
from .blocks import (
    FORMAT,
    MADE_BY,
    Block,
    Header,
    Ragged,
    StoredCheck,
    blank,
    column_types,
    common_columns,
    to_json,
)
from .datasets import write_index, write_inputs
from .folder import MANIFEST, Manifest, parts_folder
from .parts import ChosenRows, Member, Parts
from .read import ArchiveFile, DamagedError, OwnFile, is_readable
from .settings import Difference, reading_differences, setting_differences
from .union import Listing, refuse_differences, repeats_in, shards_in, union_of
from .verify import verify_archive
from .write import Draft, archive_bytes, check_replaceable, new_hdf5, save_fits, write_block
