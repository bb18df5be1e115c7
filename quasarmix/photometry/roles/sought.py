"""How the table readers can tell photometry from whatever else a file holds."""

from collections.abc import Sequence

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAX_EPOCHS, check_epoch_count
from quasarmix.tables import is_unit, key
from .._options import ReadOptions
from .layout import UnknownColumnsError, layout_of, object_id_column
from .usual_names import time_columns
from .value_columns import is_brightness, mentions_error


class SoughtPhotometry:
    """The `Sought` of a light curve."""

    def __init__(self, options: ReadOptions) -> None:
        self.options, self.table = options, options.table
        named = (options.time_column, options.value_column, options.error_column)
        self.known_names = [n for n in named if isinstance(n, str) and not n.isdecimal()]

    def is_table(self, names: Sequence[str]) -> bool:
        try:
            layout_of(tuple(names), self.options)
        except QuasarmixError as error:
            return not isinstance(error, UnknownColumnsError)
        return True

    def is_preferred(self, title: str) -> bool:
        # Rubin's catalogues nest both detections and forced photometry, which has every visit.
        return "forcedsource" in key(title)

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        if not time_columns(names):
            return False
        if not commented or mentions_error(names):
            return True
        # "# time series data" is a title, but below "# mjd g r" the third column is no error.
        are_names = all(time_columns([name]) or is_brightness(name) for name in names)
        return are_names and not all(map(is_unit, names))

    def is_surely_header(self, names: Sequence[str]) -> bool:
        return len(names) > 2 and bool(time_columns(names)) and mentions_error(names)

    def leading_column(self, names: Sequence[str]) -> int:
        return layout_of(tuple(names), self.options).series[0].time

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        if n_rows > MAX_EPOCHS and object_id_column(names, self.options) is None:
            check_epoch_count(n_rows)
