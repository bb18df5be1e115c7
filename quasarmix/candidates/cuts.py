"""Cuts such as ``"100 < tau < 1000 and class == quasar"``. They are parsed, never run as code."""

import operator
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Bools
from quasarmix.core.exceptions import QuasarmixError

_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "=": operator.eq,
    "!=": operator.ne,
}
# What each sign becomes if the two sides are swapped.
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
# A quoted text, a sign, or a word. Anything else is matched by the last branch, and refused.
_TOKEN = re.compile(r"""\s*(?:("[^"]*"|'[^']*')|(<=|>=|==|!=|<|>|=)|([^\s<>=!"'()&|]+)|(\S))""")
_FORM = (
    "write COLUMN SIGN VALUE, as in 'tau > 100', or '100 < tau < 1000', and join cuts with 'and'"
)


class Cut(NamedTuple):
    """One comparison of a column with a value, which is kept as it was written."""

    column: str
    sign: str
    value: str

    def passed_by(self, cells: Array) -> Bools:
        """Return which cells pass. One that is missing, such as NaN, passes no cut."""
        compare = _OPERATORS[self.sign]
        is_known = ~np.ma.getmaskarray(cells)
        cells = np.asarray(cells)
        if cells.dtype.kind in "SUO":
            if self.sign in _MIRRORED:
                raise QuasarmixError(
                    f"{self.column} is text, so it takes == or !=, not {self.sign}"
                )
            return is_known & compare(cells.astype(str), self.value)
        return is_known & ~np.isnan(cells) & compare(cells, self._number(cells.dtype.kind))

    def _number(self, kind: str) -> float:
        truths = {"true": 1, "false": 0}
        if self.value.lower() in truths:
            return truths[self.value.lower()]
        # A large whole number, such as a catalogue's ID, would lose digits as a float.
        is_whole = kind in "iu" and re.fullmatch(r"[+-]?\d{1,19}", self.value)
        if not _is_number(self.value):
            raise QuasarmixError(f"{self.column} has numbers, and {self.value!r} is not one")
        return int(self.value) if is_whole else float(self.value)


class _Token(NamedTuple):
    text: str
    is_sign: bool
    is_quoted: bool


def parsed_cuts(text: str) -> list[Cut]:
    """Return the comparisons that a text joins by ``and``."""
    clauses: list[list[_Token]] = [[]]
    for token in _tokens(text):
        if token.text.lower() == "and" and not token.is_quoted:
            clauses.append([])
        else:
            clauses[-1].append(token)
    return [cut for clause in clauses for cut in _cuts_of(clause, text)]


def _tokens(text: str) -> Iterator[_Token]:
    for quoted, sign, word, other in _TOKEN.findall(text):
        if other:
            raise QuasarmixError(f"the cut {text!r} cannot have {other!r}; {_FORM}")
        yield _Token(quoted[1:-1] if quoted else sign or word, bool(sign), bool(quoted))


def _cuts_of(clause: list[_Token], text: str) -> list[Cut]:
    """Return the cuts of COLUMN SIGN VALUE, VALUE SIGN COLUMN or VALUE SIGN COLUMN SIGN VALUE."""
    pattern = [token.is_sign for token in clause]
    words = [token.text for token in clause]
    if pattern == [False, True, False]:
        left, sign, right = words
        if _is_number(left) and not clause[0].is_quoted:
            return [Cut(right, _MIRRORED.get(sign, sign), left)]
        return [Cut(left, sign, right)]
    if pattern == [False, True, False, True, False] and {*words[1::2]} <= set(_MIRRORED):
        lower, first_sign, column, second_sign, upper = words
        return [Cut(column, _MIRRORED[first_sign], lower), Cut(column, second_sign, upper)]
    raise QuasarmixError(f"cannot understand the cut {text!r}; {_FORM}")


def _is_number(text: str) -> bool:
    try:
        return not np.isnan(float(text))
    except ValueError:
        return False
