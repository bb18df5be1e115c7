"""Tables in Excel workbooks.

A sheet may have the same titles, footers and blank rows as a text file. So it is written out as
text between tabs, and that is given to the text parser.
"""

import csv
import io
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

from quasarmix.core.exceptions import QuasarmixError
from .columns import Columns
from .limits import MIB, check_expansion
from .names import key
from .sought import Sought, pick_table
from .text.table import read_text

# Excel keeps 15 digits of any number, and writes zeros for the rest.
_LARGEST_EXACT = 1e15
_LAST_ROW_OF_EXCEL = 1_048_576
_MOST_XML_BYTES = 256 * MIB
# Parsed XML can take a hundred times the memory of its text, so less is allowed than for text.
_ALWAYS_UNPACKED_BYTES = 2 * MIB
_MOST_CELLS = 10_000_000
_ADVICE = "save the sheet that holds the table as CSV"

#: The value of each filled cell in a row, by the number of its column.
_Row = dict[int, Any]


def read_workbook(stream: IO[bytes], sought: Sought, file_bytes: int) -> Columns:
    """Return the sheet that is sought."""
    import openpyxl

    _check_size(stream, file_bytes)
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    worksheets = book.worksheets
    if sought.table:
        named = [sheet for sheet in worksheets if key(sheet.title) == key(sought.table)]
        worksheets = named or worksheets
    outcomes = _read_sheets(worksheets, sought, file_bytes)

    names = {title: table.names for title, table in outcomes.items() if isinstance(table, Columns)}
    if sought.table is not None or not names:
        # Let a sheet that could not be read be picked too, so that the user sees its error.
        names = {title: names.get(title, ()) for title in outcomes}
    chosen = outcomes[pick_table(names, sought)]
    if isinstance(chosen, QuasarmixError):
        raise chosen
    return chosen


def _read_sheets(
    worksheets: Sequence[Any], sought: Sought, file_bytes: int
) -> dict[str, Columns | QuasarmixError]:
    """Return the table in each sheet that is not empty, or the error that says why it has none."""
    outcomes: dict[str, Columns | QuasarmixError] = {}
    n_characters = 0
    for sheet in worksheets:
        what = f"the text in sheet {sheet.title}"
        rows = []
        for number, row in _filled_rows(sheet):
            # The file stores a text only once, so its size does not limit the text in its cells.
            n_characters += sum(len(cell) for cell in row.values() if isinstance(cell, str))
            check_expansion(what, n_characters, file_bytes, _ADVICE)
            rows.append((number, row))
        if not rows:
            continue

        text = _text_of(rows, sheet.title)
        del rows  # to make room for the table
        try:
            outcomes[sheet.title] = read_text(text, sought)
        except QuasarmixError as error:  # perhaps only a sheet of notes
            outcomes[sheet.title] = QuasarmixError(f"sheet {sheet.title}: {error}")
    return outcomes


def _check_size(stream: IO[bytes], file_bytes: int) -> None:
    """Refuse a workbook by the sizes in its directory, before any of it is unpacked."""
    with zipfile.ZipFile(stream) as archive:
        parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    size = sum(part.file_size for part in parts)
    largest = max(parts, key=lambda part: part.file_size).filename
    what = f"the workbook, whose largest part is {largest},"
    check_expansion(what, size, file_bytes, _ADVICE, always_allowed=_ALWAYS_UNPACKED_BYTES)
    if size > _MOST_XML_BYTES:
        raise QuasarmixError(
            f"{what} would unpack to {size / MIB:,.0f} MiB, more than the limit of "
            f"{_MOST_XML_BYTES // MIB} MiB; {_ADVICE}"
        )


def _filled_rows(sheet: Any) -> Iterator[tuple[int, _Row]]:
    """Yield the rows that hold anything, each with its number.

    openpyxl's `iter_rows` makes up every empty cell, so that one formatted cell in a far corner
    costs as much as a full sheet. So this uses the private parser beneath it.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for number, cells in parser.parse():
            parser.row_dimensions.clear()  # or it keeps the height and style of every row
            row = {cell["column"]: cell["value"] for cell in cells if _is_filled(cell["value"])}
            if row:
                yield number, row


def _is_filled(value: Any) -> bool:
    if isinstance(value, str):
        return bool(value) and not value.isspace()
    return value is not None


def _text_of(rows: list[tuple[int, _Row]], title: str) -> str:
    """Return a sheet as text between tabs, without its empty columns.

    Blank rows are kept, so that the line numbers in messages are the sheet's row numbers.
    """
    columns = sorted({column for _, row in rows for column in row})
    if len(rows) * len(columns) > _MOST_CELLS:
        raise QuasarmixError(
            f"sheet {title} has {len(rows):,} rows and {len(columns):,} columns in use, more than "
            f"the limit of {_MOST_CELLS:,} cells; {_ADVICE}"
        )

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    n_lines = 0
    for number, row in rows:
        line_number = min(number, _LAST_ROW_OF_EXCEL)
        n_blank = max(line_number - n_lines - 1, 0)
        text.write("\n" * n_blank)
        writer.writerow([_cell_text(row.get(column)) for column in columns])
        n_lines += n_blank + 1
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, int | float) and abs(cell) >= _LARGEST_EXACT:
        return f"{cell:.16e}"  # the form that `refuse_rounded_ids` looks for
    return "" if cell is None else " ".join(str(cell).splitlines()).strip()
