"""The units of columns and datasets, written as astropy reads them.

A report writes a unit for people, as in "mag/√day". A model describes its columns before it has
seen any data, so there `DATA_UNIT` or `CURVE_UNIT` stands in for the "mag".
"""

from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from astropy.table import Table

    from .model import Model

DAYS = "days"
PER_ROOT_DAY = "/√day"
SQUARED = ", squared"
#: The unit that a summary row names in its column ``unit``.
DATA_UNIT = "{data}"
#: The unit of one of an object's several curves. In flux, each may have its own.
CURVE_UNIT = "{curve}"

# These need no astropy, which the workers of a batch never import.
_COMMON = {
    DAYS: "d",
    "dex": "dex",
    "mag": "mag",
    f"mag{PER_ROOT_DAY}": "mag / d(1/2)",
    "flux": "",
    f"flux{PER_ROOT_DAY}": "",
}


class Meaning(NamedTuple):
    """What a column or a dataset holds."""

    description: str
    unit: str = ""

    @property
    def needs_data_unit(self) -> bool:
        return self.unit.startswith((DATA_UNIT, CURVE_UNIT))

    def unit_for(self, data_unit: str) -> str:
        """Return the `standard_unit`, for data in `data_unit`. That is empty if it is unknown."""
        if not self.needs_data_unit:
            return _COMMON.get(self.unit, "")
        if not data_unit or (self.unit.startswith(CURVE_UNIT) and data_unit != "mag"):
            return ""
        return standard_unit(self.unit.format(data=data_unit, curve=data_unit))


@lru_cache(maxsize=256)
def standard_unit(label: str) -> str:
    """Return a report's unit as astropy writes it, or "" if it is none that astropy knows."""
    if label in _COMMON:
        return _COMMON[label]
    from astropy import units

    try:
        unit = units.Unit(label.removesuffix(PER_ROOT_DAY).removesuffix(SQUARED))
    except (TypeError, ValueError):
        return ""
    if label.endswith(PER_ROOT_DAY):
        unit /= units.day**0.5
    if label.endswith(SQUARED):
        unit **= 2
    return str(unit)


def shared_unit(data_units: Collection[str]) -> str:
    """Return the one unit of some rows, or "" if they differ. An unread row has none to share."""
    distinct = set(data_units) - {""}
    return distinct.pop() if len(distinct) == 1 else ""


def described(table: "Table", model: "Model", data_unit: str) -> "Table":
    """Give each of the model's columns its unit and its description, in place."""
    for column in table.itercols():
        if meaning := model.meaning_of(column.name):
            column.description = meaning.description
            column.unit = astropy_unit(meaning.unit_for(data_unit))
    return table


def set_unit(table: "Table", names: Iterable[str], label: str) -> None:
    """Give a report's unit to those of the named columns that the table has."""
    for name in names:
        if name in table.colnames:
            table[name].unit = astropy_unit(standard_unit(label))


@lru_cache(maxsize=256)
def astropy_unit(text: str) -> Any:
    """Parse a `standard_unit`. An empty one gives None."""
    from astropy import units

    return units.Unit(text) if text else None
