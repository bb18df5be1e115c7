"""What a caller looks for in a file, by which the readers choose among its tables and lines."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from quasarmix.core.arguments import spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, warn
from .names import key


class Sought(Protocol):
    """Judges the names of columns, of whose meaning the readers know nothing."""

    #: What messages call it: "photometry", "a catalogue".
    subject: str
    #: Whether the rows are epochs. These are known by their numbers, may stand in lists, and are
    #: limited in count. Other rows may be all text, so they need a header.
    has_epochs: bool
    #: The extension, sheet, path or nested column that the user chose.
    table: str | None
    #: The columns that the user named, which help to find a text file's header.
    known_names: list[str]

    def fault(self, names: Sequence[str]) -> str:
        """Say why a table with these columns is not of the kind sought; "" if it is."""

    def is_preferred(self, title: str) -> bool:
        """Whether to take the table of this title when others would do too."""

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        """Whether these are names rather than the words of a title."""

    def is_surely_header(self, names: Sequence[str]) -> bool:
        """Whether they are names even if there are too few or too many for the rows."""

    def starts_with_id(self, names: Sequence[str]) -> bool:
        """Whether the first column holds names, which may begin with a comment mark."""

    def leading_column(self, names: Sequence[str]) -> int:
        """Return the column that must differ from row to row once lists are flattened."""

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        """Refuse an overlong table before it is loaded."""


def pick_table(tables: Mapping[str, Sequence[str]], sought: Sought) -> str:
    """Return which of several tables, given by their column names, is the one sought."""
    if not tables:
        raise QuasarmixError(f"this is not {sought.subject}: it holds no table")
    if len(tables) == 1:
        return next(iter(tables))
    if sought.table is not None:
        if chosen := [title for title in tables if key(title) == key(sought.table)]:
            return sought.table if sought.table in chosen else chosen[0]
        fitting = [title for title, names in tables.items() if not sought.fault(names)]
        example = next(iter(fitting or tables))
        raise QuasarmixError(f"there is no table {sought.table!r}; {_choose(tables, example)}")
    faults = {title: sought.fault(names) for title, names in tables.items()}
    fitting = [title for title, fault in faults.items() if not fault]
    fitting = list(filter(sought.is_preferred, fitting)) or fitting
    if not fitting:
        widest = max(tables, key=lambda title: len(tables[title]))
        raise QuasarmixError(
            f"none of its tables ({listed(tables)}) is {sought.subject}. "
            f"In {widest}: {faults[widest]}"
        )
    if len(fitting) > 1 and sought.has_epochs:
        raise QuasarmixError(
            f"several tables hold {sought.subject}; {_choose(fitting, fitting[0])}"
        )
    if len(fitting) > 1:
        warn(f"each of {listed(fitting)} could be {sought.subject}; the first is read")
    return fitting[0]


def _choose(titles: Iterable[str], example: str) -> str:
    return f"choose from {listed(titles)}, for example with {spelled_with(table=example)}"
