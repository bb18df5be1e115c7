"""The kind of table that a caller wants from a file, and how it is picked among several.

The readers do not know what any column means. To choose a sheet, an extension or a header line,
they ask a `Sought` whether some names are those of the table wanted.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from quasarmix.core.arguments import spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, warn
from .names import key


class Sought(Protocol):
    """A kind of table, such as photometry or a catalogue, known by the names of its columns."""

    #: What messages call it: "photometry", "a catalogue".
    subject: str
    #: Whether the rows are epochs. Epochs are recognised by their numbers, may be stored in nested
    #: lists, and are limited in count. Other rows may be all text, so they need a header.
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
        """Whether the first column holds IDs, which may begin with a comment mark."""

    def leading_column(self, names: Sequence[str]) -> int:
        """Return the column that must differ from row to row once lists are flattened."""

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        """Refuse an overlong table before it is loaded."""


def pick_table(tables: Mapping[str, Sequence[str]], sought: Sought) -> str:
    """Return the title of the table that is sought. `tables` maps titles to column names."""
    if not tables:
        raise QuasarmixError(f"this is not {sought.subject}: it holds no table")
    if len(tables) == 1:
        return next(iter(tables))
    if sought.table is not None:
        return _pick_by_title(tables, sought.table, sought)
    return _pick_by_columns(tables, sought)


def pick_numbered_table(
    titles: Mapping[int, str], column_names: Mapping[int, Sequence[str]], sought: Sought
) -> int:
    """Return the number of the table that is sought, given each number's title and columns.

    A table whose title is empty or not unique goes by its number instead.
    """
    title_counts = Counter(titles.values())
    number_of_title = {}
    for number, title in titles.items():
        if title and title_counts[title] == 1:
            number_of_title[title] = number
        else:
            number_of_title[str(number)] = number

    tables = {title: column_names[number] for title, number in number_of_title.items()}
    return number_of_title[pick_table(tables, sought)]


def _pick_by_title(tables: Mapping[str, Sequence[str]], wanted: str, sought: Sought) -> str:
    """Return the title that the user gave, or else the first that differs only in its spelling."""
    if wanted in tables:
        return wanted
    for title in tables:
        if key(title) == key(wanted):
            return title

    fitting = [title for title, names in tables.items() if not sought.fault(names)]
    example = next(iter(fitting or tables))
    raise QuasarmixError(f"there is no table {wanted!r}; {_how_to_choose(tables, example)}")


def _pick_by_columns(tables: Mapping[str, Sequence[str]], sought: Sought) -> str:
    faults = {title: sought.fault(names) for title, names in tables.items()}
    fitting = [title for title, fault in faults.items() if not fault]
    if not fitting:
        widest = max(tables, key=lambda title: len(tables[title]))
        raise QuasarmixError(
            f"none of its tables ({listed(tables)}) is {sought.subject}. "
            f"In {widest}: {faults[widest]}"
        )

    preferred = [title for title in fitting if sought.is_preferred(title)]
    candidates = preferred or fitting
    if len(candidates) > 1:
        if sought.has_epochs:
            advice = _how_to_choose(candidates, example=candidates[0])
            raise QuasarmixError(f"several tables hold {sought.subject}; {advice}")
        warn(f"each of {listed(candidates)} could be {sought.subject}; the first is read")
    return candidates[0]


def _how_to_choose(titles: Iterable[str], example: str) -> str:
    return f"choose from {listed(titles)}, for example with {spelled_with(table=example)}"
