"""JSON from a file, refused before it is parsed if it would exhaust the stack or the memory."""

import json
import re
from pathlib import Path
from typing import Any

# Ours has under ten levels, and the manifest of a million parts has 40 MB and 3 million marks.
_LARGEST_BYTES = 100_000_000
_DEEPEST = 32
_MOST_MARKS = 10_000_000
_BRACKET = re.compile(r"[][{}]")


class JSONLimitError(ValueError):
    """JSON beyond a limit. The caller names the file."""


def read_object(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, or raise OSError or ValueError."""
    check_size(path.stat().st_size)
    return parse_object(path.read_bytes())


def parse_object(content: str | bytes) -> dict[str, Any]:
    """Return a JSON object, or raise ValueError with the cause."""
    text = content if isinstance(content, str) else content.decode(json.detect_encoding(content))
    check_limits(text)
    parsed = json.loads(text)
    if not isinstance(parsed, dict):
        raise ValueError("its JSON is not an object")
    return parsed


def check_size(size: int) -> None:
    """Refuse JSON of `size` bytes if that is too many to read."""
    if size > _LARGEST_BYTES:
        raise JSONLimitError(f"its JSON is larger than the limit of {_LARGEST_BYTES / 1e6:g} MB")


def check_limits(text: str) -> None:
    """Refuse JSON that is too long, has too many values, or is nested too deeply."""
    check_size(len(text))
    openings = text.count("[") + text.count("{")
    # A value of two characters can take fifty times as much memory.
    if openings + text.count(",") + text.count('"') > _MOST_MARKS:
        raise JSONLimitError(
            f"its JSON has more than the limit of {_MOST_MARKS:,} commas, quotes and brackets"
        )
    if openings > _DEEPEST and _is_too_deep(text):
        raise JSONLimitError(f"its JSON is nested deeper than the limit of {_DEEPEST} levels")


def _is_too_deep(text: str) -> bool:
    unescaped = text.replace("\\\\", "").replace('\\"', "")
    outside_strings = "".join(unescaped.split('"')[::2])
    depth = 0
    for bracket in _BRACKET.finditer(outside_strings):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > _DEEPEST:
            return True
        if depth <= 0:  # the parser goes no further than this
            break
    return False
