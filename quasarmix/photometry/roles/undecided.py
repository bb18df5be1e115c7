"""The error for a table whose names do not settle every role.

It names all the options that are needed, so that the user does not meet them one run column a time.
"""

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
        #: If given, the message says this instead of listing the candidates.
        self.cause = cause


def as_option(names: Sequence[str], column: int) -> str | int:
    """Return the value of an option that chooses a column.

    That is its name or, if the name is ambiguous or cannot be typed, its position from 1.
    """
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
    """Return one error for `first` and for every role that is undecided once that is settled.

    Which error and time are needed depends on the value. So each undecided role in turn is given
    a trial column, and `resolve`, which assigns the roles, is called again.
    """
    causes = []
    is_any_absent = False
    examples: dict[str, object] = {}
    options_without_example: list[str] = []
    trial_columns: dict[str, int] = {}

    error: UndecidedError | None = first
    while error is not None and error.role not in trial_columns:
        causes.append(_cause(error, names, follows_absent=is_any_absent))
        candidates = error.candidates
        if not candidates:
            is_any_absent = True
            if error.role == "value":
                candidates = columns_with_errors(names)

        option = f"{error.role}_column"
        if candidates:
            trial = candidates[0]
            examples[option] = as_option(names, trial)
        else:
            trial = _spare_column(names, list(trial_columns.values()))
            options_without_example.append(option)

        trial_columns[error.role] = trial
        options = replace(options, **{option: trial + 1})  # type: ignore[arg-type]
        error = _next_undecided(resolve, options)

    return QuasarmixError("; ".join(causes + _advice(examples, options_without_example)))


def _advice(examples: dict[str, object], options_without_example: list[str]) -> list[str]:
    advice = []
    if examples:
        advice.append(f"choose with, for example, {spelled_with(**examples)}")
    if options_without_example:
        pronoun = "it" if len(options_without_example) == 1 else "them"
        options = ", ".join(map(spelled, options_without_example))
        advice.append(f"if this is photometry, name {pronoun} with {options}")
    return advice


def _next_undecided(
    resolve: Callable[[ReadOptions], object], options: ReadOptions
) -> UndecidedError | None:
    try:
        resolve(options)
    except UndecidedError as error:
        return error
    except QuasarmixError:  # the fault may be a trial column's, which the user never chose
        return None
    return None


def _spare_column(names: Sequence[str], taken: Sequence[int]) -> int:
    """Return a column to stand in for one that only the user can name."""
    reserved = {*taken, *time_columns(names)}
    free = [column for column in range(len(names)) if column not in reserved]
    return next((column for column in free if not is_brightness(names[column])), 0)


def _cause(error: UndecidedError, names: Sequence[str], *, follows_absent: bool) -> str:
    """Say why one role is undecided.

    If it follows a role for which no column was found, the names have been listed already.
    """
    if error.cause:
        return error.cause
    if not error.candidates:
        if follows_absent:
            return f"the {error.role} column is missing too"
        return f"found no {error.role} column among {listed(filter(None, names))}"
    return could_be(error.role, error.candidates, names)


def could_be(role: str, candidates: Sequence[int], names: Sequence[str]) -> str:
    """Say which columns could play a role."""
    shown = [f"{names[column]} (column {column + 1})" for column in candidates[:_MOST_LISTED]]
    if len(candidates) > _MOST_LISTED:
        shown.append(f"{len(candidates) - _MOST_LISTED:,} more")
    return f"the {role} could be {' or '.join(shown)}"
