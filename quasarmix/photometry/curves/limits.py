"""Rows that are upper limits, whichever way a table marks them."""

import re
from collections.abc import Collection

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from quasarmix.tables import LIMIT_WORDS, Columns, key
from ..roles.layout import Series
from ..roles.usual_names import is_band

_MARK = re.compile(rf"[<>≤≥≲≳]=?|{LIMIT_WORDS}")
_FLAG_NAME = re.compile(
    r"(?:is|flag)?(?P<before>.*?)(?:is)?"
    r"(?:(?P<limit>(?:up(?:per)?)?lim(?:it(?:ing)?)?s?|upper|ul|nondet(?:ect(?:ion|ed))?|fainterthan"
    r"|censored)|det(?:ect(?:ion|ed))?)"
    r"(?:flag|bool)?(?P<after>.*)"
)
# What is left of a name such as "mag_ul" or "diffmaglim" that is about any series.
_GENERAL = frozenset(["", "mag", "diffmag", "flux"])


class Limits:
    """The columns that may mark limits, found once for a table among those that are `unused`."""

    def __init__(self, table: Columns, unused: Collection[int]) -> None:
        self._table, self._keys = table, set(map(key, table.names))
        self._flags = {
            column: found
            for column in unused
            if (found := _FLAG_NAME.fullmatch(key(table.names[column])))
        }
        self._marks = {}
        for column in unused:
            if labels := table.words(column):
                is_mark = np.array([bool(_MARK.fullmatch(name.lower())) for name in labels.names])
                if is_mark.any():
                    self._marks[column] = is_mark[labels.codes]

    def of(self, series: Series, value: Floats, *, are_magnitudes: bool) -> Bools:
        """Return which rows of one series are limits."""
        limits = np.zeros(len(value), dtype=bool)
        own = _GENERAL | {key(self._table.names[series.value]), series.measure.band.lower()}
        for column, rows in self._marks.items():
            about = self._subject(column)
            # l_gmag and limit_g say nothing of rmag.
            if about in own or not (about in self._keys or is_band(about)):
                limits |= rows
        for column, name in self._flags.items():
            if self._subject(column) not in own:
                continue
            flags = self._table.flags(column)
            if "limiting" in name[0] or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
                # A column of limiting magnitudes, which is copied where nothing was detected.
                limits |= (flags == value) & bool(name["limit"])
            elif name["limit"]:
                limits |= flags == 1
            elif are_magnitudes:  # flux that is not detected is still measured
                limits |= flags == 0
        return limits

    def _subject(self, column: int) -> str:
        """Return what a column's name says that it is about."""
        if flag := self._flags.get(column):
            return flag["before"] + flag["after"]
        words = re.split(r"[\W_]+", self._table.names[column].lower())
        return "".join(
            word for word in words if word not in ("l", "f", "flag", "status", "type")
        ) * (len(words) > 1)
