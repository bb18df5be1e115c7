"""The options that say how to read a light curve from a table."""

from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

from quasarmix.core.arguments import one_of, whole_number
from quasarmix.core.exceptions import QuasarmixError

TIME_UNITS = ("d", "h", "min", "s", "yr")
ROLES = ("time", "value", "error", "band", "id", "instrument")
#: What may stand in place of a column: none at all, and for instruments the blocks of rows.
NO_COLUMN = "none"
BLOCKS = "blocks"
MOST_BANDS = 1000
_COLUMN_OPTIONS = tuple(f"{role}_column" for role in ROLES)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_light_curve`, as plain data."""

    band: str | None = None
    #: A whole number is accepted, and is turned into text.
    object_id: Any = None
    time_column: str | int | None = None
    value_column: str | int | None = None
    error_column: str | int | None = None
    band_column: str | int | None = None
    id_column: str | int | None = None
    time_unit: str | None = None
    table: str | None = None
    flux: bool = False
    quality_cuts: bool = True
    instrument_column: str | int | None = None
    #: Whether the model fits each instrument's offset, so that several need no warning.
    keeps_instruments: bool = False

    def __post_init__(self) -> None:
        for name in ("band", "object_id", "table", *_COLUMN_OPTIONS):
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, str | Integral):
                raise QuasarmixError(f"{name} must be text or a whole number, not {value!r}")
            if not isinstance(value, str):
                whole_number(name, abs(value), minimum=0)  # refuses one too long to print
            is_position = name in _COLUMN_OPTIONS and not isinstance(value, str)
            normalised = int(value) if is_position else str(value).strip()
            object.__setattr__(self, name, normalised)

        for name in ("flux", "quality_cuts"):
            value = getattr(self, name)
            if value not in (True, False):
                raise QuasarmixError(f"{name} must be True or False, not {value!r}")
            object.__setattr__(self, name, bool(value))

        if self.time_unit is not None:
            one_of("time_unit", self.time_unit, TIME_UNITS)

    def to_dict(self) -> dict[str, Any]:
        """Return the options as the header of a batch's archive has them."""
        plain = asdict(self)
        plain["joint"] = plain.pop("keeps_instruments")  # the archive format's name for it
        return plain

    def names_objects(self, column: str) -> bool:
        """Whether an ID column is known to name objects, even if each of them has one row."""
        return self.id_column is not None

    def keeps_measured(self) -> bool:
        """Whether a curve that is converted to another unit also keeps its input's values."""
        return False
