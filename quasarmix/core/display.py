"""Numbers and tables for people to read."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Sequence

UNBROKEN = "\N{NO-BREAK SPACE}"
_MOST_LISTED = 20
# An option with the word or the quoted text after it, which a user may want to copy.
_OPTION = re.compile(r"""--[a-z-]+(?: (?!--)(?:"[^"]*"|'[^']*'|\S+))?""")


def listed(names: Iterable[str]) -> str:
    """Join names for a message, leaving out the end of a long list."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(name[:40] for name in names[:_MOST_LISTED]) + more


def advice_on_name(name: str, known: Sequence[str]) -> str:
    """Return the end of a message about a name that is not among the `known` ones."""
    from difflib import get_close_matches

    near = get_close_matches(name, known)
    return f"did you mean {' or '.join(near)}?" if near else f"it has {listed(known)}"


def to_two_digits(value: float) -> str:
    """Write a value such as 1,765 as 1800, and not with an exponent."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"


def with_interval(middle: float, lower: float, upper: float) -> tuple[str, str]:
    """Format a value and its interval, to about two digits of the nearer end's distance."""
    width = min(middle - lower, upper - middle)
    size = max(abs(lower), abs(middle))
    if not (width > 0 and size > 0 and math.isfinite(upper - lower)):
        return f"{middle:.6g}", f"{lower:.6g} to {upper:.6g}"
    last_place = math.floor(math.log10(width)) - 1
    if 1e-5 < size < 1e7:
        style = f".{max(-last_place, 0)}f"
    else:
        style = f".{max(math.floor(math.log10(size)) - last_place, 1)}e"
    return f"{middle:{style}}", f"{lower:{style}} to {upper:{style}}"


def text_table(rows: Sequence[Sequence[str]], *, indent: str = "  ") -> list[str]:
    """Return lines with the cells in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def text_card(title: str, rows: Sequence[Sequence[str]], notes: Iterable[str]) -> str:
    """Return a title, a table and notes, which never break in an option or at `UNBROKEN`."""
    wrapper = textwrap.TextWrapper(
        100,
        initial_indent="  ",
        subsequent_indent="    ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    tied = (_OPTION.sub(lambda option: option[0].replace(" ", UNBROKEN), note) for note in notes)
    wrapped = [wrapper.fill(note).replace(UNBROKEN, " ") for note in tied]
    return "\n".join([title, "", *text_table(rows), "", *wrapped])


def html_card(title: str, rows: Sequence[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """Return a title, a table whose first row is its header, and notes, all escaped."""

    def cells(row: Sequence[str], tag: str) -> str:
        opening = f'<{tag} style="text-align:left">'
        return "<tr>" + "".join(f"{opening}{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    table = "".join(cells(row, "td" if number else "th") for number, row in enumerate(rows))
    footer = "<br>".join(html.escape(note) for note in notes)
    return f"<div><b>{html.escape(title)}</b><table>{table}</table><small>{footer}</small></div>"
