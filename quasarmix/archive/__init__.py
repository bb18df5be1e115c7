"""Fits in HDF5: one layout for one fit and for millions, which docs/archive.md describes."""

from ._archive import Archive, Source, open_archive, opened
from ._blocks import FORMAT, Block, Header, StoredCheck, blank, to_json
from ._datasets import write_index, write_inputs
from ._folder import MANIFEST, ArchiveFolder, Manifest, parts_folder
from ._read import ArchiveFile, DamagedError, OwnFile, is_readable
from ._write import Draft, archive_bytes, check_replaceable, new_hdf5, save_fits, write_block
