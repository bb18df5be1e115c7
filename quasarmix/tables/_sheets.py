"""Excel workbooks. A sheet is read as its text, since it has the same titles and blank rows."""

import csv
import io
from typing import IO, Any

from quasarmix.core.exceptions import QuasarmixError
from ._columns import Columns
from ._sought import Sought, pick_table
from .text.table import read_text

# Excel keeps 15 digits of any number, and writes zeros for the rest.
_LARGEST_EXACT = 1e15


def read_workbook(stream: IO[bytes], sought: Sought) -> Columns:
    """Return the sheet that is sought."""
    import openpyxl

    sheets: dict[str, Columns | QuasarmixError] = {}
    for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
        if text := _text_of(sheet):
            try:
                sheets[sheet.title] = read_text(text, sought)
            except QuasarmixError as error:  # perhaps only a sheet of notes
                sheets[sheet.title] = QuasarmixError(f"sheet {sheet.title}: {error}")
    names = {title: each.names for title, each in sheets.items() if isinstance(each, Columns)}
    if sought.table is not None or not names:
        names = {title: names.get(title, ()) for title in sheets}
    chosen = sheets[pick_table(names, sought)]
    if isinstance(chosen, QuasarmixError):
        raise chosen
    return chosen


def _text_of(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs state a size that is too small
    rows = [list(map(_written, row)) for row in sheet.iter_rows(values_only=True)]
    used = sorted({column for row in rows for column, cell in enumerate(row) if cell})
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [row[column] if column < len(row) else "" for column in used] for row in rows
    )
    return text.getvalue() if used else ""


def _written(cell: Any) -> str:
    if isinstance(cell, int | float) and abs(cell) >= _LARGEST_EXACT:
        return f"{cell:.16e}"  # the form by which a rounded ID is known
    return "" if cell is None else " ".join(str(cell).splitlines()).strip()
