"""Rows that are upper limits, whichever way a table marks them."""

import re
from collections.abc import Collection, Sequence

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
    """The columns that may mark limits, found once for a table among those that are `unused`.

    `names` are the columns' bare names.
    """

    def __init__(self, table: Columns, names: Sequence[str], unused: Collection[int]) -> None:
        self._table = table
        self._names = names
        self._keys = set(map(key, names))
        #: The columns named det, which as often number a detector as flag a detection.
        self.may_be_detectors = {column for column in unused if key(names[column]) == "det"}
        self._flags = {
            column: found
            for column in unused
            if (found := _FLAG_NAME.fullmatch(key(names[column])))
        }
        self._marks = {}
        for column in unused:
            if labels := table.words(column):
                is_mark = np.array([bool(_MARK.fullmatch(name.lower())) for name in labels.names])
                if is_mark.any():
                    self._marks[column] = is_mark[labels.codes]

    def of(self, series: Series, value: Floats, *, are_magnitudes: bool) -> dict[int, Bools]:
        """Return the rows of one series that are limits, by the column that says so."""
        limits = {}
        own = _GENERAL | {key(self._names[series.value]), series.measure.band.lower()}
        for column, rows in self._marks.items():
            about = self._subject(column)
            # l_gmag and limit_g say nothing of rmag.
            if about in own or not (about in self._keys or is_band(about)):
                limits[column] = rows
        for column, name in self._flags.items():
            if self._subject(column) not in own:
                continue
            flags = self._table.flags(column)
            if "limiting" in name[0] or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
                # A column of limiting magnitudes, which is copied where nothing was detected.
                marked = (flags == value) & bool(name["limit"])
            elif name["limit"]:
                marked = flags == 1
            else:  # flux that is not detected is still measured
                marked = (flags == 0) & are_magnitudes
            limits[column] = marked | limits.get(column, False)
        return {column: rows for column, rows in limits.items() if rows.any()}

    def _subject(self, column: int) -> str:
        """Return what a column's name says that it is about."""
        if flag := self._flags.get(column):
            return flag["before"] + flag["after"]
        words = re.split(r"[\W_]+", self._names[column].lower())
        return "".join(
            word for word in words if word not in ("l", "f", "flag", "status", "type")
        ) * (len(words) > 1)
