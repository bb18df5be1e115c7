"""Fits in HDF5: one layout for one fit and for millions, which docs/archive.md describes."""

from ._archive import Archive, Source, Sources, open_archive, opened, paths_of
from ._blocks import FORMAT, Block, Header, Ragged, StoredCheck, blank, common_columns, to_json
from ._datasets import write_index, write_inputs
from ._folder import MANIFEST, Manifest, parts_folder
from ._parts import ChosenRows, Member, Parts
from ._read import ArchiveFile, DamagedError, OwnFile, is_readable
from ._settings import Difference, reading_differences, setting_differences
from ._union import Listing, refuse_differences, repeats_in, shards_in, union_of
from ._verify import verify_archive
from ._write import Draft, archive_bytes, check_replaceable, new_hdf5, save_fits, write_block
