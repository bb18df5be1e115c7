"""Rows that are upper limits, whichever way a table marks them."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from quasarmix.tables import LIMIT_WORDS, Columns, key
from ..roles.layout import SeriesColumns
from ..roles.usual_names import is_band

# A cell that calls its row a limit, such as "<".
_MARK = re.compile(rf"[<>≤≥≲≳]=?|{LIMIT_WORDS}")
# The name of a column that flags limits or detections. The rest of it names the series.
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

    `names` are the columns' names without their units and affixes.
    """

    def __init__(self, table: Columns, names: Sequence[str], unused: Collection[int]) -> None:
        self._table = table
        self._names = names
        self._keys = set(map(key, names))
        #: The columns named det, which as often number a detector as flag a detection.
        self.may_be_detectors = {column for column in unused if key(names[column]) == "det"}
        #: The columns whose names say that they flag limits or detections.
        self._flag_names: dict[int, re.Match[str]] = {}
        #: For each column of text, the rows in which it has a mark such as "<".
        self._marked_rows: dict[int, Bools] = {}
        for column in unused:
            if match := _FLAG_NAME.fullmatch(key(names[column])):
                self._flag_names[column] = match
            if labels := table.words(column):
                is_mark = np.array([bool(_MARK.fullmatch(name.lower())) for name in labels.names])
                if is_mark.any():
                    self._marked_rows[column] = is_mark[labels.codes]

    def of(self, series: SeriesColumns, value: Floats, *, are_magnitudes: bool) -> dict[int, Bools]:
        """Return the rows of one series that are limits, by the column that says so."""
        names_of_series = _GENERAL | {key(self._names[series.value]), series.measure.band.lower()}
        limits = {}
        for column, rows in self._marked_rows.items():
            subject = self._subject(column)
            # l_gmag and limit_g say nothing of rmag.
            if subject in names_of_series or not (subject in self._keys or is_band(subject)):
                limits[column] = rows

        for column in self._flag_names:
            if self._subject(column) in names_of_series:
                rows = self._flagged_rows(column, value, are_magnitudes=are_magnitudes)
                limits[column] = rows | limits.get(column, False)
        return {column: rows for column, rows in limits.items() if rows.any()}

    def _flagged_rows(self, column: int, value: Floats, *, are_magnitudes: bool) -> Bools:
        """Return the rows that a column of flags, or of limiting magnitudes, shows to be limits."""
        name = self._flag_names[column]
        flags = self._table.flags(column)
        is_boolean = np.isin(flags[~np.isnan(flags)], (0, 1)).all()
        if "limiting" in name.group() or not is_boolean:
            # A limiting magnitude is copied into the value where nothing was detected.
            return (flags == value) & bool(name["limit"])
        if name["limit"]:
            return flags == 1
        # The column flags detections. Flux that is not detected is still measured.
        return (flags == 0) & are_magnitudes

    def _subject(self, column: int) -> str:
        """Return what a column's name says that it is about, such as "gmag" for l_gmag."""
        if name := self._flag_names.get(column):
            return name["before"] + name["after"]
        words = re.split(r"[\W_]+", self._names[column].lower())
        if len(words) == 1:
            return ""
        return "".join(word for word in words if word not in ("l", "f", "flag", "status", "type"))
