"""The refusal of a table whose names leave roles open, with all the options that settle them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import key
from ..options import BLOCKS, NO_COLUMN, ReadOptions
from .usual_names import time_columns
from .value_columns import columns_with_errors, is_brightness

_MOST_LISTED = 12


class UndecidedError(QuasarmixError):
    """Several columns could play a role or, without `candidates`, none seems to."""

    def __init__(self, role: str, candidates: Sequence[int] = (), cause: str = "") -> None:
        super().__init__(role, candidates, cause)
        self.role = role
        self.candidates = candidates
        #: Stands in place of the list of candidates.
        self.cause = cause


def as_option(names: Sequence[str], column: int) -> str | int:
    """Return what chooses a column in an option: its name or, if that would not do, its place."""
    name = names[column]
    is_reserved = name in (NO_COLUMN, BLOCKS) or name != name.strip()
    if is_reserved or not key(name) or not name.isprintable() or names.count(name) > 1:
        return column + 1
    return name


def refusal(
    first: UndecidedError,
    names: Sequence[str],
    options: ReadOptions,
    resolve: Callable[[ReadOptions], object],
) -> QuasarmixError:
    """Return one error for `first` and for every role that would be open once that is settled.

    Which error and time are needed depends on the value, so each role in turn is given a column
    on trial, and `resolve` is asked again.
    """
    causes = []
    n_absent = 0
    examples: dict[str, object] = {}
    missing: list[str] = []
    tried: dict[str, int] = {}
    error: UndecidedError | None = first
    while error is not None and error.role not in tried:
        option = f"{error.role}_column"
        causes.append(_cause(error, names, n_absent))
        n_absent += not error.candidates
        candidates = error.candidates
        if error.role == "value" and not candidates:
            candidates = columns_with_errors(names)
        if candidates:
            examples[option] = as_option(names, candidates[0])
        else:
            missing.append(option)
        tried[error.role] = candidates[0] if candidates else _spare(names, list(tried.values()))
        options = replace(options, **{option: tried[error.role] + 1})  # type: ignore[arg-type]
        error = _next_open(resolve, options)
    advice = []
    if examples:
        advice.append(f"choose with, for example, {spelled_with(**examples)}")
    if missing:
        it = "it" if len(missing) == 1 else "them"
        advice.append(f"if this is photometry, name {it} with {', '.join(map(spelled, missing))}")
    return QuasarmixError("; ".join(causes + advice))


def _next_open(
    resolve: Callable[[ReadOptions], object], options: ReadOptions
) -> UndecidedError | None:
    try:
        resolve(options)
    except UndecidedError as error:
        return error
    except QuasarmixError:  # of a column that was only on trial
        return None
    return None


def _spare(names: Sequence[str], taken: Sequence[int]) -> int:
    """Return a column to stand in for one that only the user can name."""
    reserved = {*taken, *time_columns(names)}
    free = [column for column in range(len(names)) if column not in reserved]
    return next((column for column in free if not is_brightness(names[column])), 0)


def _cause(error: UndecidedError, names: Sequence[str], n_absent: int) -> str:
    """Say what is open about one role, after `n_absent` others for which no column was found."""
    if error.cause:
        return error.cause
    if not error.candidates:
        if n_absent:
            return f"the {error.role} column is missing too"
        return f"found no {error.role} column among {listed(filter(None, names))}"
    return could_be(error.role, error.candidates, names)


def could_be(role: str, candidates: Sequence[int], names: Sequence[str]) -> str:
    """Say which columns could play a role."""
    shown = [f"{names[at]} (column {at + 1})" for at in candidates[:_MOST_LISTED]]
    if len(candidates) > _MOST_LISTED:
        shown.append(f"{len(candidates) - _MOST_LISTED:,} more")
    return f"the {role} could be {' or '.join(shown)}"
