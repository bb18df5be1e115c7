"""An archive's rows counted by status, flag and cause, for its printed form."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from quasarmix.core.arrays import Arrays

COLUMNS = ("object_id", "status", "flags", "message")
_MOST_CAUSES = 3
_EXPLAINED = ("unreadable", "failed", "warned")
# What differs between two messages of one cause: the file, quoted cells, lists and numbers.
_PARTICULARS = re.compile(r"'[^']*'|\([^()]*\)|\S*\d\S*")
_WORDS_OF_CAUSE = 7


class Tally(NamedTuple):
    #: Cells of kind, word and count.
    rows: list[tuple[str, str, str]]
    #: A sentence for each of the commonest causes.
    causes: list[str]
    #: How many rows have each status.
    statuses: Counter[str]


def tally_of(pieces: Iterable[Arrays], total: int) -> Tally:
    """Count the `COLUMNS` of a summary, given piece by piece, and with ``thin`` its chains."""
    counts: dict[str, Counter[str]] = {"status": Counter(), "flags": Counter()}
    causes: dict[str, Counter[str]] = {outcome: Counter() for outcome in _EXPLAINED}
    examples: dict[tuple[str, str], str] = {}
    screened: Counter[str] = Counter()
    for piece in pieces:
        for name, counter in counts.items():
            for words, count in Counter(piece[name].tolist()).items():
                counter.update(dict.fromkeys(filter(None, words.decode().split(",")), count))
        if "thin" in piece:
            screened["chains"] += int((piece["thin"] > 0).sum())
            screened["estimate"] += int(((piece["thin"] == 0) & (piece["status"] == b"ok")).sum())
        told = (piece["message"] != b"") & (piece["status"] != b"too_few_points")
        cells = (piece[name][told].tolist() for name in ("object_id", "status", "message"))
        for object_id, status, message in (
            map(bytes.decode, row) for row in zip(*cells, strict=True)
        ):
            outcome = "warned" if status == "ok" else status
            cause = _cause_in(message if status == "ok" else message.partition(": ")[2] or message)
            causes.setdefault(outcome, Counter())[cause] += 1
            examples.setdefault((outcome, cause), f"{object_id or 'unnamed'}: {message}")
    counted = [("status", *each) for each in counts["status"].most_common()]
    counted += [("screen", *each) for each in screened.items()]
    counted += [("flag", *each) for each in counts["flags"].most_common()]
    if warned := causes["warned"].total():
        counted.append(("input", "warned", warned))
    width = len(f"{total:,}")
    return Tally(
        [(kind, word, f"{count:>{width},}") for kind, word, count in counted],
        [
            f"{count:,} {outcome}, {'such as ' * (count > 1)}{examples[outcome, cause]}"
            for outcome, counter in causes.items()
            for cause, count in counter.most_common(_MOST_CAUSES)
        ],
        counts["status"],
    )


def _cause_in(message: str) -> str:
    return " ".join(_PARTICULARS.sub("", message).split()[:_WORDS_OF_CAUSE])
