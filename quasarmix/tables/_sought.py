"""What a caller looks for in a file, by which the readers choose among its tables and lines."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from quasarmix.core.arguments import spelled
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from ._names import key


class Sought(Protocol):
    """Judges the names of columns, of whose meaning the readers know nothing."""

    #: The extension, path or nested column that the user chose.
    table: str | None
    #: The columns that the user named, which help to find a text file's header.
    known_names: list[str]

    def is_table(self, names: Sequence[str]) -> bool:
        """Whether a table with these columns is of the kind sought."""

    def is_preferred(self, title: str) -> bool:
        """Whether to take the table of this title when others would do too."""

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        """Whether these are names rather than the words of a title."""

    def is_surely_header(self, names: Sequence[str]) -> bool:
        """Whether they are names even if there are too few or too many for the rows."""

    def leading_column(self, names: Sequence[str]) -> int:
        """Return the column that must differ from row to row once lists are flattened."""

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        """Refuse an overlong table before it is loaded."""


def pick_table(tables: Mapping[str, Sequence[str]], sought: Sought) -> str:
    """Return which of several tables, given by their column names, holds the photometry."""
    if not tables:
        raise QuasarmixError("this is not photometry: it holds no table")
    if len(tables) == 1:
        return next(iter(tables))
    if sought.table is not None:
        fitting = [name for name in tables if key(name) == key(sought.table)]
    else:
        fitting = [name for name, names in tables.items() if sought.is_table(names)]
        fitting = list(filter(sought.is_preferred, fitting)) or fitting
    if len(fitting) != 1:
        problem = "several tables hold" if fitting else "found no table of"
        raise QuasarmixError(
            f"{problem} photometry; choose from {listed(fitting or tables)} with {spelled('table')}"
        )
    return fitting[0]
