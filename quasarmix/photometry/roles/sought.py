"""How the table readers can tell photometry from whatever else a file holds."""

from collections.abc import Sequence
from functools import partial

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAX_EPOCHS, check_epoch_count
from quasarmix.tables import is_unit, key
from ..options import ReadOptions
from .affixes import bare_names
from .error_columns import as_plain_errors
from .layout import NoSuchColumnError, layout_of, object_id_column
from .undecided import UndecidedError, refusal
from .usual_names import id_columns, time_columns
from .value_columns import candidate_pairs, is_brightness, mentions_error


class SoughtPhotometry:
    """The `Sought` of a light curve."""

    subject, has_epochs = "photometry", True

    def __init__(self, options: ReadOptions) -> None:
        self.options, self.table = options, options.table
        named = (options.time_column, options.value_column, options.error_column)
        self.known_names = [n for n in named if isinstance(n, str) and not n.isdecimal()]

    def fault(self, names: Sequence[str]) -> str:
        try:
            layout_of(tuple(names), self.options)
        except UndecidedError as error:  # too many candidates still make it photometry
            return "" if error.candidates else str(self._refusal(error, names))
        except QuasarmixError as error:
            return str(error) if isinstance(error, NoSuchColumnError) else ""
        return ""

    def _refusal(self, error: UndecidedError, names: Sequence[str]) -> QuasarmixError:
        return refusal(error, names, self.options, partial(layout_of, tuple(names)))

    def is_preferred(self, title: str) -> bool:
        # Rubin's catalogues nest both detections and forced photometry, which has every visit.
        return "forcedsource" in key(title)

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        names = _plain(names)
        if not time_columns(names):  # the cells may show which is the time
            return any(pair.errors for pair in candidate_pairs(names, set()))
        if not commented or mentions_error(names):
            return True
        # "# time series data" is a title, but below "# mjd g r" the third column is no error.
        are_names = all(time_columns([name]) or is_brightness(name) for name in names)
        return are_names and not all(map(is_unit, names))

    def is_surely_header(self, names: Sequence[str]) -> bool:
        names = _plain(names)
        return len(names) > 2 and bool(time_columns(names)) and mentions_error(names)

    def starts_with_id(self, names: Sequence[str]) -> bool:
        given = self.options.id_column
        if given is not None:
            return key(str(given)) in ("1", key(names[0])) and self.is_header(
                names, commented=False
            )
        return id_columns(_plain(names)) == [0] and self.is_header(names, commented=False)

    def leading_column(self, names: Sequence[str]) -> int:
        try:
            return layout_of(tuple(names), self.options).series[0].time
        except UndecidedError as error:
            raise self._refusal(error, names) from None

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        if n_rows > MAX_EPOCHS and object_id_column(names, self.options) is None:
            check_epoch_count(n_rows)


def _plain(names: Sequence[str]) -> tuple[str, ...]:
    return as_plain_errors(bare_names(tuple(names)))
