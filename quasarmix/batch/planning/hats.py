"""HATS catalogues, in whose folders only the primary catalogue's partitions are photometry.

A margin cache repeats the objects near each partition's border, so reading it would double them.
"""

import functools
import os
from pathlib import Path
from typing import Literal, TypeAlias

#: "copy" is a partition of a margin cache or the like. "metadata" is a file of a catalogue that is
#: no partition. Every other file is an "input".
Role: TypeAlias = Literal["input", "copy", "metadata"]

_CATALOGUE_FILES = ("hats.properties", "properties")
_COLLECTION_FILE = "collection.properties"
_PRIMARY_KINDS = ("object", "source")
# How far up a catalogue's root may be, as in catalogue/dataset/Norder=1/Dir=0/Npix=6/part.parquet
_DEEPEST = 5


class Catalogues:
    """Tells what each file is, reading each folder's properties once."""

    def __init__(self) -> None:
        self._properties = functools.cache(_properties)
        self._role_in = functools.cache(self._role_of_folder)

    def role(self, path: str) -> Role:
        """Return what the file at this absolute path is to a batch."""
        return self._role_in(os.path.dirname(path))  # noqa: PTH120 (there may be millions)

    def _role_of_folder(self, name: str) -> Role:
        folder = Path(name)
        if self._properties(folder, _COLLECTION_FILE):
            return "metadata"

        for root in [folder, *folder.parents][:_DEEPEST]:
            kind = self._properties(root, *_CATALOGUE_FILES).get("dataproduct_type")
            if not kind:
                continue
            if not any(part.startswith("Norder=") for part in folder.relative_to(root).parts):
                return "metadata"
            collection = self._properties(root.parent, _COLLECTION_FILE)
            primary = Path(collection.get("hats_primary_table_url", root.name)).name
            is_primary = kind in _PRIMARY_KINDS and primary == root.name
            return "input" if is_primary else "copy"
        return "input"


def _properties(folder: Path, *names: str) -> dict[str, str]:
    """Return the ``key=value`` lines of the first of the named files that can be read."""
    for name in names:
        try:
            lines = (folder / name).read_text(encoding="utf-8", errors="replace").splitlines()
        except OSError:
            continue
        pairs = (line.partition("=") for line in lines if "=" in line)
        return {key.strip(): value.strip() for key, _, value in pairs}
    return {}
