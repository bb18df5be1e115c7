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
Parts: TypeAlias = tuple[str, ...]

_LONGEST_NAME = 255
_DIGITS = 16


def safe(text: str) -> str:
    """Replace the characters that some file system or shell would not take."""
    return re.sub(r"[^\w.+-]", "_", text)


def figure_paths(
    base: Path, separator: str, wanted: Sequence[Parts], others: Iterable[Parts] = ()
) -> list[Path]:
    """Return `base` with each of `wanted` added to its stem, under a name that is its alone.

    A name ends in ``~`` and a digest of its parts if they had to be altered, or if it belongs to
    a file in another letter case, or to one of `wanted` and `others` that has the better claim.
    """

    def plain(parts: Parts) -> str:
        return separator.join([base.stem, *filter(None, parts)]) + base.suffix

    claims, present = defaultdict(list), defaultdict(list)
    for parts in {*wanted, *others}:
        claims[plain(parts).lower()].append(parts)
    with suppress(OSError):
        for file in base.parent.iterdir():
            present[file.name.lower()].append(file.name)
    paths = []
    for parts in wanted:
        name, text = plain(parts), "".join(parts)
        # Lower case comes first, and so does the shorter of two IDs.
        owner = min(claims[name.lower()], key=lambda rival: [part.swapcase() for part in rival])
        is_free = parts == owner and name in present.get(name.lower(), [name])
        # File systems differ on which letters beyond ASCII are the same.
        is_safe = text.isascii() and safe(text) == text and len(os.fsencode(name)) <= _LONGEST_NAME
        if not (is_free and is_safe):
            digest = hashlib.sha256(json.dumps([base.stem, *parts]).encode()).hexdigest()
            ending = f"~{digest[:_DIGITS]}{base.suffix}"
            stem = os.fsencode(plain(tuple(map(safe, parts))).removesuffix(base.suffix))
            name = stem[: _LONGEST_NAME - len(ending)].decode(errors="ignore") + ending
        paths.append(base.with_name(name))
    return paths
