"""Rows of epochs, which are told by their numbers from whatever stands above and below them."""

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
from .header import Found, find_header
from .lines import COMMENT_MARKS, DELIMITERS, FILLER, SUMMARY_ROW, count_numbers, is_comment, split

_SAMPLED_LINES = 5
_MOST_LINES_SAMPLED = 500


def rows_of_numbers(lines: Sequence[str], marked: Collection[str], sought: Sought) -> Found:
    """Find the table among `lines`, of which those `marked` only look like comments."""
    body = [
        line
        for line in lines
        if (bare := line.strip(FILLER))
        and (bare[0] not in COMMENT_MARKS or line in marked or not is_comment(line))
    ]
    rows = _Rows(body, lines, sought)
    first = next(number for number, line in enumerate(body) if rows.is_whole(line))
    if len(body) - first > MAX_EPOCHS:
        raise too_large(f"{MAX_EPOCHS:,} rows")
    above = [line for line in lines[: lines.index(body[first])] if line.strip(FILLER)]
    counts = [split(line, rows.delimiter)[0] for line in body[first : first + 2]]
    header = find_header(
        above,
        rows.delimiter,
        rows.width,
        sought=sought,
        rows_are_numbered=counts in (["0", "1"], ["1", "2"]),
        rows_end_empty=not any(cells[-1] for cells in rows.sample),
    )
    # Rows with gaps or faults may come before the first whole one.
    below_header = [
        line
        for line in above[header.end if header else 0 :]
        if line in marked or not is_comment(line)
    ]
    early = [line for line in below_header if rows.is_data(line, least=1 if header else 2)]
    ignored = [line for line in below_header if header and line not in early]
    last = next(number for number in range(len(body), 0, -1) if rows.is_data(body[number - 1]))
    while last - 1 > first and SUMMARY_ROW.match(body[last - 1]):
        last -= 1
    data = early + body[first:last]
    if header and (repeated := set(above[: header.end]).intersection(data)):  # joined files
        data = [line for line in data if line not in repeated]
    if not header and split(data[0], rows.delimiter) == list(map(str, range(rows.width))):
        ignored.append(data.pop(0))  # pandas' names for unnamed columns
    return Found(
        data,
        rows.delimiter,
        len(header.names) if header else rows.width,
        header,
        preamble=above[: header.start] if header else above,
        ignored=ignored + body[last:],
        sample=rows.sample,
    )


class _Rows:
    """What a row of data looks like, from a sample of the lines."""

    def __init__(self, body: list[str], lines: Sequence[str], sought: Sought) -> None:
        for size in (_SAMPLED_LINES, _MOST_LINES_SAMPLED):
            # From the end, since titles are at the top.
            sample = body[:: -max(1, len(body) // size)][:size]
            self.delimiter = _delimiter(sample)
            rows = [split(line, self.delimiter) for line in sample]
            rows = [cells for cells in rows if _has_numbers(cells, 2)]
            if 2 * len(rows) > size:
                break
        if not rows:
            raise _no_rows(lines, body, sought)
        widths = Counter(map(len, rows))
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.sample = [cells for cells in rows if len(cells) == self.width]
        self._numeric = [
            column
            for column, cells in enumerate(zip(*self.sample, strict=True))
            if any(map(is_number_like, cells))
        ]

    def is_whole(self, line: str) -> bool:
        """Whether a line is certainly a row."""
        return len(split(line, self.delimiter)) == self.width and self.is_data(line, least=2)

    def is_data(self, line: str, *, least: int = 1) -> bool:
        """Whether a line has `least` numbers, and few words where the rows have numbers."""
        cells = split(line, self.delimiter)
        if cells in self.sample:
            return True
        filled = [
            cells[at]
            for at in self._numeric
            if at < len(cells) and cells[at].lower() not in MISSING
        ]
        if not filled:  # all its numbers are missing, unless it is a title padded to the width
            is_title = 0 not in self._numeric and not any(cells[1:])
            return least == 1 and len(cells) == self.width and not is_title
        numbers = count_numbers(filled)
        return numbers >= least and 2 * numbers > len(filled)


def _has_numbers(cells: Sequence[str], least: int) -> bool:
    return len(list(islice(filter(is_number_like, cells), least))) == least


def _delimiter(sample: Sequence[str]) -> str | None:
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
        counts = list(map(count_numbers, rows))
        if median_high(counts) >= 3:
            return delimiter
        scores[delimiter] = median_high(counts), max(counts)
    return max(scores, key=scores.__getitem__)


def _tabs_only_align(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the rows differ in their number of tabs, but not in their number of cells."""
    filled = {sum(map(bool, cells)) for cells in rows}
    return len(filled) == 1 and len(set(map(len, rows))) > 1


def _no_rows(lines: Sequence[str], body: Sequence[str], sought: Sought) -> QuasarmixError:
    if not any(line.strip(FILLER) for line in lines):
        return TooFewEpochsError("the file is empty")
    words = re.split(r"[\s,;|]+", " ".join(body[-2:]))
    if not body or (len(body) <= 4 and len(words) > 2 and sought.is_header(words, commented=False)):
        return TooFewEpochsError("there is a header but no rows of data")
    return QuasarmixError(
        f"this is not {sought.subject}: it has no rows of time, value and error "
        f"(it starts {body[0].strip()[:60]!r})"
    )
