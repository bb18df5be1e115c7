"""An archive's rows counted by status, flag and cause, for its printed form."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from quasarmix.core.arrays import Array, Arrays

COLUMNS = ("object_id", "status", "flags", "message")
_MOST_CAUSES = 3
# The outcomes whose causes are listed, in this order. "warned" is a fit that has a message.
_EXPLAINED = ("unreadable", "failed", "warned")
# What differs between two messages of one cause: the file, quoted cells, lists and numbers.
_PARTICULARS = re.compile(r"'[^']*'|\([^()]*\)|\S*\d\S*")
_WORDS_OF_CAUSE = 7


class Tally(NamedTuple):
    #: The lines of the printed table, such as ``("status", "ok", "120")``.
    rows: list[tuple[str, str, str]]
    #: A sentence for each of the commonest causes.
    causes: list[str]
    #: How many rows have each status.
    statuses: Counter[str]


def tally_of(pieces: Iterable[Arrays], total: int) -> Tally:
    """Count a summary of `total` rows, given piece by piece.

    The pieces have the `COLUMNS`. If they also have ``thin``, as those of a screen do, the rows
    with chains and those with only an estimate are counted too.
    """
    statuses: Counter[str] = Counter()
    flags: Counter[str] = Counter()
    screened: Counter[str] = Counter()
    causes = _Causes()
    for piece in pieces:
        _count_words(piece["status"], statuses)
        _count_words(piece["flags"], flags)
        if "thin" in piece:
            has_chains = piece["thin"] > 0
            is_estimate = (piece["thin"] == 0) & (piece["status"] == b"ok")
            screened["chains"] += int(has_chains.sum())
            screened["estimate"] += int(is_estimate.sum())
        causes.add(piece)

    lines = [("status", word, count) for word, count in statuses.most_common()]
    lines += [("screen", word, count) for word, count in screened.items()]
    lines += [("flag", word, count) for word, count in flags.most_common()]
    warned = causes.counts["warned"].total()
    if warned:
        lines.append(("input", "warned", warned))

    width = len(f"{total:,}")
    rows = [(kind, word, f"{count:>{width},}") for kind, word, count in lines]
    return Tally(rows, causes.commonest(), statuses)


def _count_words(column: Array, counter: Counter[str]) -> None:
    """Add to `counter` the words of a column whose cells are lists with commas."""
    for cell, count in Counter(column.tolist()).items():
        words = filter(None, cell.decode().split(","))
        counter.update(dict.fromkeys(words, count))


class _Causes:
    """The rows' messages, counted by outcome and cause."""

    def __init__(self) -> None:
        self.counts: dict[str, Counter[str]] = {outcome: Counter() for outcome in _EXPLAINED}
        #: The first message of each outcome and cause.
        self._examples: dict[tuple[str, str], str] = {}

    def add(self, piece: Arrays) -> None:
        is_counted = (piece["message"] != b"") & (piece["status"] != b"too_few_points")
        columns = [piece[name][is_counted].tolist() for name in ("object_id", "status", "message")]
        for cells in zip(*columns, strict=True):
            object_id, status, message = map(bytes.decode, cells)
            if status == "ok":
                outcome = "warned"
                cause = _cause_in(message)
            else:
                outcome = status
                after_source = message.partition(": ")[2]
                cause = _cause_in(after_source or message)
            self.counts.setdefault(outcome, Counter())[cause] += 1
            self._examples.setdefault((outcome, cause), f"{object_id or 'unnamed'}: {message}")

    def commonest(self) -> list[str]:
        """Return a sentence for each of the commonest causes of each outcome."""
        sentences = []
        for outcome, counter in self.counts.items():
            for cause, count in counter.most_common(_MOST_CAUSES):
                example = self._examples[outcome, cause]
                if count > 1:
                    example = f"such as {example}"
                sentences.append(f"{count:,} {outcome}, {example}")
        return sentences


def _cause_in(message: str) -> str:
    """Return the first words of a message, less what differs between messages of one cause."""
    return " ".join(_PARTICULARS.sub("", message).split()[:_WORDS_OF_CAUSE])
