"""Find a table of epochs in a text by its numbers.

A row of epochs is mostly numbers, which tells it from the titles, headers and footers around it.
So the rows are found first, and the header, if there is one, is then looked for above them.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice
from statistics import median_high

from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.lightcurve import MAX_EPOCHS
from ..cells import MISSING, is_number_like
from ..limits import too_large
from ..sought import Sought
from .header import TableLines, find_header
from .lines import COMMENT_MARKS, DELIMITERS, FILLER, SUMMARY_ROW, count_numbers, is_comment, split

# The larger sample is taken unless the smaller one finds rows in over half of this many lines.
_SAMPLE_SIZES = (5, 500)
# A time, a value and an error.
_NUMBERS_IN_EPOCH = 3
_MOST_LINES_OF_LONE_HEADER = 4


def find_table_by_numbers(
    lines: Sequence[str], marked_rows: Collection[str], sought: Sought
) -> TableLines:
    """Find the table among `lines`.

    The `marked_rows` begin with a comment's mark but are rows, as when an ID is ``#12``.
    """
    body = _without_comments(lines, marked_rows)
    row_format = _RowFormat(body, lines, sought)
    delimiter = row_format.delimiter
    first = next(position for position, line in enumerate(body) if row_format.is_whole_row(line))
    if len(body) - first > MAX_EPOCHS:
        raise too_large(f"{MAX_EPOCHS:,} rows")

    above = [line for line in lines[: lines.index(body[first])] if line.strip(FILLER)]
    first_cells = [split(line, delimiter)[0] for line in body[first : first + 2]]
    header = find_header(
        above,
        delimiter,
        row_format.width,
        sought=sought,
        rows_are_numbered=first_cells in (["0", "1"], ["1", "2"]),
        rows_end_empty=not any(cells[-1] for cells in row_format.sample),
    )

    end = _end_of_rows(body, first, row_format)
    rows = body[first:end]
    ignored = []

    # Rows with gaps or faults may come before the first whole one.
    if header:
        below_header = _without_comments(above[header.end :], marked_rows)
        early_rows = [line for line in below_header if row_format.is_row(line)]
        ignored = [line for line in below_header if line not in early_rows]
        rows = _without_repeated_header(early_rows + rows, above[: header.end])
    else:
        uncommented = _without_comments(above, marked_rows)
        early_rows = [line for line in uncommented if row_format.is_row(line, least_numbers=2)]
        rows = early_rows + rows
        # pandas calls unnamed columns 0, 1, 2 and so on.
        column_numbers = [str(column) for column in range(row_format.width)]
        if split(rows[0], delimiter) == column_numbers:
            ignored.append(rows.pop(0))

    return TableLines(
        rows=rows,
        delimiter=delimiter,
        width=len(header.names) if header else row_format.width,
        header=header,
        preamble=above[: header.start] if header else above,
        ignored=ignored + body[end:],
        sample=row_format.sample,
    )


class _RowFormat:
    """What a row looks like, judged from a sample of the `body`, which has no comments."""

    def __init__(self, body: list[str], lines: Sequence[str], sought: Sought) -> None:
        for size in _SAMPLE_SIZES:
            # Step back from the end, since titles are at the top.
            step = max(1, len(body) // size)
            sampled_lines = body[::-step][:size]
            self.delimiter = _guess_delimiter(sampled_lines)
            split_lines = [split(line, self.delimiter) for line in sampled_lines]
            rows = [cells for cells in split_lines if _has_numbers(cells, at_least=2)]
            if 2 * len(rows) > size:
                break
        if not rows:
            raise _no_rows_error(lines, body, sought)

        # The commonest width wins, and the larger one in a tie.
        count_of_width = Counter(map(len, rows))
        self.width = max(count_of_width, key=lambda width: (count_of_width[width], width))
        self.sample = [cells for cells in rows if len(cells) == self.width]
        self._numeric_columns = [
            column
            for column, cells in enumerate(zip(*self.sample, strict=True))
            if any(map(is_number_like, cells))
        ]

    def is_whole_row(self, line: str) -> bool:
        """Whether a line is certainly a row: it has every cell, and at least two numbers."""
        has_every_cell = len(split(line, self.delimiter)) == self.width
        return has_every_cell and self.is_row(line, least_numbers=2)

    def is_row(self, line: str, *, least_numbers: int = 1) -> bool:
        """Whether a line has mostly numbers, and enough of them, where the rows have numbers."""
        cells = split(line, self.delimiter)
        if cells in self.sample:
            return True

        filled = [
            cells[column]
            for column in self._numeric_columns
            if column < len(cells) and cells[column].lower() not in MISSING
        ]
        if not filled:
            # This is a row whose numbers are all missing, or a title padded to the table's width.
            is_title = 0 not in self._numeric_columns and not any(cells[1:])
            return least_numbers == 1 and len(cells) == self.width and not is_title
        n_numbers = count_numbers(filled)
        return n_numbers >= least_numbers and 2 * n_numbers > len(filled)


def _end_of_rows(body: Sequence[str], first: int, row_format: _RowFormat) -> int:
    """Return the position after the last row, leaving out footers and rows such as "Mean"."""
    end = len(body)
    while not row_format.is_row(body[end - 1]):
        end -= 1
    while end - 1 > first and SUMMARY_ROW.match(body[end - 1]):
        end -= 1
    return end


def _without_comments(lines: Sequence[str], marked_rows: Collection[str]) -> list[str]:
    """Return the lines that are neither blank nor comments."""
    kept = []
    for line in lines:
        bare = line.strip(FILLER)
        # The test of the first character spares most lines a function call.
        if bare and (bare[0] not in COMMENT_MARKS or line in marked_rows or not is_comment(line)):
            kept.append(line)
    return kept


def _without_repeated_header(rows: list[str], header_lines: Sequence[str]) -> list[str]:
    """Drop the copies of the header that stand among the rows when files were joined."""
    repeated = set(header_lines).intersection(rows)
    if not repeated:
        return rows
    return [line for line in rows if line not in repeated]


def _has_numbers(cells: Sequence[str], *, at_least: int) -> bool:
    """Whether enough cells are numbers. Counting stops there, since rows may be very wide."""
    numbers = filter(is_number_like, cells)
    return len(list(islice(numbers, at_least))) == at_least


def _guess_delimiter(sample: Sequence[str]) -> str | None:
    """Return the first delimiter that gives three numbers a row, else the one that gives most."""
    joined = "".join(sample)
    candidates = [delimiter for delimiter in DELIMITERS if delimiter in joined]
    if not candidates:
        return None

    scores: dict[str | None, tuple[int, int]] = {}
    for delimiter in (*candidates, None):
        rows = [split(line, delimiter) for line in sample]
        if delimiter == "\t" and _tabs_only_align(rows):
            continue
        counts = [count_numbers(cells) for cells in rows]
        typical_count = median_high(counts)
        if typical_count >= _NUMBERS_IN_EPOCH:
            return delimiter
        scores[delimiter] = (typical_count, max(counts))
    return max(scores, key=lambda delimiter: scores[delimiter])


def _tabs_only_align(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the rows differ in their number of tabs, but not in their number of filled cells."""
    filled_counts = {len(cells) - cells.count("") for cells in rows}
    widths = {len(cells) for cells in rows}
    return len(filled_counts) == 1 and len(widths) > 1


def _no_rows_error(lines: Sequence[str], body: Sequence[str], sought: Sought) -> QuasarmixError:
    """Return the error for a text without rows: it is empty, only a header, or something else."""
    if not any(line.strip(FILLER) for line in lines):
        return TooFewEpochsError("the file is empty")

    # The last two lines may be the names and their units.
    words = re.split(r"[\s,;|]+", " ".join(body[-2:]))
    could_be_header = len(body) <= _MOST_LINES_OF_LONE_HEADER and len(words) >= _NUMBERS_IN_EPOCH
    if not body or (could_be_header and sought.is_header(words, commented=False)):
        return TooFewEpochsError("there is a header but no rows of data")
    return QuasarmixError(
        f"this is not {sought.subject}: it has no rows of time, value and error "
        f"(it starts {body[0].strip()[:60]!r})"
    )
