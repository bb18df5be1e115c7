"""An archive that is a folder of parts, read as if it were one file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from quasarmix.core.arrays import Array
from quasarmix.core.bounded_json import read_object
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import atomic_write
from .blocks import FORMAT, FORMAT_VERSION, Header, checksum_of, to_json
from .parts import Member, Parts
from .read import ArchiveFile, OwnFile, check_format

MANIFEST = "archive.json"
_MANIFEST_TYPES: dict[str, Any] = {
    "model": str,
    "settings": dict,
    "batch": dict | None,
    "run": str,
    "plan": str,
    "parts": dict | None,
}


def parts_folder(file: Path) -> Path:
    """Where a batch keeps its parts until it merges them into `file`."""
    return file.with_name(file.name + ".parts")


@dataclass(frozen=True)
class Manifest:
    """Says which files of a folder make up the archive."""

    header: Header
    #: A tag in the name of each file of the run. Two runs can thus share a folder, and writing
    #: the manifest replaces one by the other in a single step.
    run: str
    #: The rows of each part by its name, once the run is complete.
    parts: dict[str, int] | None = None
    #: A digest of how the batch cut its inputs into parts.
    plan: str = ""

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        try:
            content = read_object(path)
            check_format(path, content, "a JSON file")
            checksum = content.pop("checksum", None)
            if checksum is not None and checksum != checksum_of(to_json(content)):
                raise ValueError("it does not match its checksum")
            _check_types(content)
            header = Header(content["model"], content["settings"], content["batch"])
            return cls(header, content["run"], content["parts"], content["plan"])
        except QuasarmixError:
            raise
        except (OSError, ValueError) as error:
            raise QuasarmixError(f"{path} is damaged and cannot be read: {error}") from error

    def write(self, path: Path) -> None:
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            **asdict(self.header),
            "run": self.run,
            "plan": self.plan,
            "parts": self.parts,
        }
        content["checksum"] = checksum_of(to_json(content))
        with atomic_write(path) as temporary:
            temporary.write_text(json.dumps(content, indent=1))

    def part_name(self, number: int) -> str:
        return f"part-{self.run}-{number:08d}.h5"

    @property
    def index_name(self) -> str:
        return f"index-{self.run}.h5"

    @property
    def inputs_name(self) -> str:
        return f"inputs-{self.run}.h5"

    def written(self, folder: Path) -> list[str]:
        """Return the names of the parts that are in `folder` now, in order."""
        return sorted(path.name for path in folder.glob(f"part-{self.run}-*.h5"))


def _check_types(content: dict[str, Any]) -> None:
    for key, kind in _MANIFEST_TYPES.items():
        if key not in content or not isinstance(content[key], kind):
            raise ValueError(f"its {key!r} is missing or of the wrong type")
    if not all(isinstance(rows, int) and rows >= 0 for rows in (content["parts"] or {}).values()):
        raise ValueError("its 'parts' are not counts of rows")


class ArchiveFolder(Parts):
    """The parts that a folder held when it was opened."""

    def __init__(self, path: Path) -> None:
        if not (path / MANIFEST).is_file():
            raise QuasarmixError(f"{path} is a folder with no {MANIFEST}, not a quasarmix archive")
        self.manifest = Manifest.read(path / MANIFEST)
        self._folder = path.absolute()

        sizes = self.manifest.parts
        if sizes is None:  # until a run has finished, it may write a part again
            members = [Member.as_it_is(path / name) for name in self.manifest.written(path)]
        else:
            members = [Member(self._folder / name) for name in sizes]
        super().__init__(path, self.manifest.header, members, sizes.values() if sizes else None)

    def rows_of(self, object_id: bytes) -> list[int]:
        if self.manifest.parts is None:
            return super().rows_of(object_id)
        with OwnFile(self._existing_path(self.manifest.index_name)) as index:
            return index.rows_of(object_id)

    def inputs(self) -> Array:
        with OwnFile(self._folder / self.manifest.inputs_name) as file:
            return file.inputs()

    def _opened(self, number: int) -> ArchiveFile:
        self._existing_path(self.members[number].path.name)
        return super()._opened(number)

    def _existing_path(self, name: str) -> Path:
        """Return the path of one of the folder's files, or explain that it is missing."""
        path = self._folder / name
        if not path.exists():
            raise QuasarmixError(
                f"{self.path} lacks its part {name}. If a batch or a merge has written it since "
                "you opened it, open it again; otherwise run the batch again to restore the part"
            )
        return path
