"""How the table readers can tell photometry from whatever else a file holds."""

from collections.abc import Sequence
from functools import partial

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAX_EPOCHS, check_epoch_count
from quasarmix.tables import is_unit, key
from ..options import ReadOptions
from .affixes import bare_names
from .error_columns import as_plain_errors
from .layout import layout_of, object_id_column
from .lookup import NoSuchColumnError
from .undecided import UndecidedError, refusal
from .usual_names import id_columns, time_columns
from .value_columns import candidate_pairs, is_brightness, mentions_error


class SoughtPhotometry:
    """Tells the table readers whether some names are those of a light curve's columns.

    It implements the protocol `tables.Sought`, which documents each attribute and method.
    """

    subject = "photometry"
    has_epochs = True

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.table = options.table
        given = (options.time_column, options.value_column, options.error_column)
        self.known_names = [
            name for name in given if isinstance(name, str) and not name.isdecimal()
        ]

    def fault(self, names: Sequence[str]) -> str:
        """Say why a table with these columns is not photometry, or return "" if it may be."""
        try:
            layout_of(tuple(names), self.options)
        except UndecidedError as error:
            # A table with too many candidates for a role is still photometry.
            return "" if error.candidates else str(self._refusal(error, names))
        except NoSuchColumnError as error:
            return str(error)
        except QuasarmixError:
            # It is photometry, and reading it will report what is wrong with it.
            return ""
        return ""

    def _refusal(self, error: UndecidedError, names: Sequence[str]) -> QuasarmixError:
        return refusal(error, names, self.options, partial(layout_of, tuple(names)))

    def is_preferred(self, title: str) -> bool:
        # Rubin's catalogues nest both detections and forced photometry, which has every visit.
        return "forcedsource" in key(title)

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        names = _plain_names(names)
        if not time_columns(names):  # the cells may show which is the time
            return any(pair.errors for pair in candidate_pairs(names, set()))
        if not commented or mentions_error(names):
            return True
        # A comment that names no error is a header only if each word names a time or a brightness.
        # So "# mjd g r" is one, and "# time series data" is a title.
        are_names = all(time_columns([name]) or is_brightness(name) for name in names)
        return are_names and not all(map(is_unit, names))

    def is_surely_header(self, names: Sequence[str]) -> bool:
        names = _plain_names(names)
        return len(names) > 2 and bool(time_columns(names)) and mentions_error(names)

    def starts_with_id(self, names: Sequence[str]) -> bool:
        given = self.options.id_column
        if given is None:
            is_id_first = id_columns(_plain_names(names)) == [0]
        else:
            # The option gives the column by its position, from 1, or by its name.
            is_id_first = key(str(given)) in ("1", key(names[0]))
        return is_id_first and self.is_header(names, commented=False)

    def leading_column(self, names: Sequence[str]) -> int:
        try:
            return layout_of(tuple(names), self.options).series[0].time
        except UndecidedError as error:
            raise self._refusal(error, names) from None

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        if n_rows > MAX_EPOCHS and object_id_column(names, self.options) is None:
            check_epoch_count(n_rows)


def _plain_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names without affixes, and with every kind of error named as a plain one."""
    return as_plain_errors(bare_names(tuple(names)))
