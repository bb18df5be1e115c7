"""What goes into a model and what is stored of its result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from .arrays import Array

if TYPE_CHECKING:
    from quasarmix.lightcurve import LightCurve

#: A row of the summary table.
Row: TypeAlias = dict[str, Any]
JobCurves: TypeAlias = Sequence["LightCurve"]


class Job(NamedTuple):
    """The curves that are fitted together, and the ID and band of their one row."""

    object_id: str
    band: str
    curves: JobCurves
    #: What was meant to be among them, but could not be read.
    left_out: Sequence["Rejected"] = ()

    @property
    def source(self) -> str:
        return self.curves[0].origin.source

    @property
    def sources(self) -> list[str]:
        """Every input that had a part in the job, `source` first."""
        read = (each for lc in self.curves for each in (lc.origin.source, *lc.origin.joined))
        return list(dict.fromkeys([*read, *(each.source for each in self.left_out)]))


class Rejected(NamedTuple):
    """An input that gets a row but no fit."""

    object_id: str
    band: str
    #: "too_few_points" if it only lacks usable epochs, else "unreadable" or "failed".
    status: str
    message: str
    source: str
    #: If every row was dropped, their number by reason.
    dropped: Mapping[str, int] | None = None
    #: Further inputs, if the row stands for several.
    other_sources: Sequence[str] = ()
    #: Whether the cause lay with the machine and not the data, so that another try may succeed.
    is_transient: bool = False

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys([self.source, *self.other_sources]))

    @property
    def too_few(self) -> bool:
        return self.status == "too_few_points"


#: What reading gives for one object and band.
Entry: TypeAlias = "LightCurve | Rejected"


class Record(NamedTuple):
    """One row of an archive. A row whose status is not ``ok`` has no arrays."""

    #: Text, numbers and booleans, with ``object_id``, ``band`` and ``status`` among them.
    summary: Mapping[str, Any]
    #: Arrays of shape (chain, draw, ...).
    posterior: Mapping[str, Array] = {}
    #: Numeric arrays of shape (datum, ...).
    data: Mapping[str, Array] = {}
    #: Whatever else restores the fit, as data that JSON can hold.
    details: Mapping[str, Any] = {}


def first_columns(object_id: str, band: str, status: str = "ok", message: str = "") -> Row:
    """Return the columns with which every model's row begins."""
    return {"object_id": object_id, "band": band, "status": status, "message": message, "flags": ""}
