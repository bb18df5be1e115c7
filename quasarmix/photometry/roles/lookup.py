"""Finding a column by its name, or by the option with which the user chose it."""

import functools
from collections.abc import Sequence

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import key
from ..options import BLOCKS, NO_COLUMN, ReadOptions
from .undecided import UndecidedError


class NoSuchColumnError(QuasarmixError):
    """The table lacks a column that the user named."""


def find(names: Sequence[str], *wanted: str, role: str = "") -> int | None:
    """Return the position of the first of `wanted` that the table has.

    If several columns have that name, the first is returned. But if the column is to play a
    `role`, `UndecidedError` is raised instead, so that the user chooses.
    """
    for name in filter(None, wanted):
        columns = all_named(names, name)
        if len(columns) > 1 and role:
            raise UndecidedError(role, columns)
        if columns:
            return columns[0]
    return None


def all_named(names: Sequence[str], name: str) -> list[int]:
    """Return the columns with exactly this name or, failing that, those with the same `key`."""
    similar = _columns_by_key(tuple(names)).get(key(name), [])
    exact = [column for column in similar if names[column] == name]
    return exact or similar


@functools.lru_cache(maxsize=64)
def _columns_by_key(names: tuple[str, ...]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(key(name), []).append(column)
    return columns


def chosen(names: Sequence[str], options: ReadOptions, role: str) -> int | None:
    """Return the column that the user gave for a role, by name or by position from 1."""
    option = f"{role}_column"
    given = getattr(options, option)
    if given is None:
        return None
    if given == NO_COLUMN and role in ("band", "id", "instrument"):
        return None

    if isinstance(given, str) and given:
        columns = all_named(names, given)
        if len(columns) > 1:
            positions = " and ".join(str(column + 1) for column in columns)
            example = spelled_with(**{option: columns[0] + 1})
            raise QuasarmixError(
                f"columns {positions} are both named {given}; choose by position, as with {example}"
            )
        if columns:
            return columns[0]

    if role == "instrument" and given == BLOCKS:
        return None
    if str(given).isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    raise NoSuchColumnError(
        f"there is no column {given!r} for {spelled(option)}; the columns are "
        f"{listed(names)}, or 1 to {len(names)} by position"
    )


def only_candidate(role: str, candidates: Sequence[int]) -> int:
    """Return the one column that could play a role; raise `UndecidedError` for none or several."""
    if len(candidates) != 1:
        raise UndecidedError(role, candidates)
    return candidates[0]
