"""The file names that figures get from IDs and bands."""

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

#: An ID, a band and so on, each empty if it is left out.
NameParts: TypeAlias = tuple[str, ...]

_LONGEST_NAME = 255
_DIGEST_LENGTH = 16


def safe(text: str) -> str:
    """Replace the characters that some file system or shell would not take."""
    return re.sub(r"[^\w.+-]", "_", text)


def figure_paths(
    base: Path, separator: str, wanted: Sequence[NameParts], others: Iterable[NameParts] = ()
) -> list[Path]:
    """Return a distinct path for each of `wanted`, by adding its parts to the stem of `base`.

    `others` are figures that another command might write, whose names must be left free. Names
    are compared without regard to case, as some file systems do.

    A name ends in ``~`` and a digest of its parts if its plain form is unsafe, exists in another
    letter case, or belongs to another of `wanted` and `others`.
    """
    claimants = defaultdict(list)
    for parts in {*wanted, *others}:
        claimants[_plain_name(base, separator, parts).lower()].append(parts)
    existing = _existing_names(base.parent)

    paths = []
    for parts in wanted:
        name = _plain_name(base, separator, parts)
        is_owner = parts == min(claimants[name.lower()], key=_precedence)
        spellings = existing.get(name.lower(), [])
        exists_in_other_case = bool(spellings) and name not in spellings
        if not is_owner or exists_in_other_case or not _is_portable(name, parts):
            name = _name_with_digest(base, separator, parts)
        paths.append(base.with_name(name))
    return paths


def _plain_name(base: Path, separator: str, parts: NameParts) -> str:
    given = [part for part in parts if part]
    return separator.join([base.stem, *given]) + base.suffix


def _existing_names(folder: Path) -> dict[str, list[str]]:
    """Return the names of the files in a folder, grouped by their lower-case form."""
    names = defaultdict(list)
    with suppress(OSError):
        for file in folder.iterdir():
            names[file.name.lower()].append(file.name)
    return names


def _precedence(parts: NameParts) -> list[str]:
    """Return a key that sorts lower case first, and the shorter of two IDs first."""
    return [part.swapcase() for part in parts]


def _is_portable(name: str, parts: NameParts) -> bool:
    text = "".join(parts)
    # File systems differ on which letters beyond ASCII are the same.
    return text.isascii() and safe(text) == text and len(os.fsencode(name)) <= _LONGEST_NAME


def _name_with_digest(base: Path, separator: str, parts: NameParts) -> str:
    digest = hashlib.sha256(json.dumps([base.stem, *parts]).encode()).hexdigest()
    ending = f"~{digest[:_DIGEST_LENGTH]}{base.suffix}"
    safe_parts = tuple(safe(part) for part in parts)
    stem = _plain_name(base, separator, safe_parts).removesuffix(base.suffix)
    # The limit is in bytes, so the cut may fall within a character, which is then dropped.
    shortened = os.fsencode(stem)[: _LONGEST_NAME - len(ending)]
    return shortened.decode(errors="ignore") + ending
