"""One light curve as a record holds it: an array for each column, and details as plain data."""

import math
from collections.abc import Mapping
from typing import Any

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, read_only
from quasarmix.lightcurve import LightCurve, Origin


def epoch_arrays(lc: LightCurve) -> dict[str, Array]:
    """Return the curve's epochs under the names that a record gives them."""
    return {"time": lc.time, "value": lc.value, "error": lc.error, "row": lc.rows}


def curve_details(lc: LightCurve) -> dict[str, Any]:
    """Return what a record keeps of a curve beside its arrays and its row."""
    origin = lc.origin
    # `joined` and `runs` are left to a batch, which records them whether or not it fits the row.
    details: dict[str, Any] = {
        "source": origin.source,
        "survey": origin.survey,
        "columns": dict(origin.columns),
        "notes": origin.notes,
        "warnings": origin.warnings,
    }
    if origin.conversion is not None:
        details["conversion"] = origin.conversion
    details["dropped"] = lc.dropped
    return details


def restored_curve(
    arrays: Mapping[str, Array], details: Mapping[str, Any], row: Mapping[str, Any]
) -> LightCurve:
    """Return a stored curve. It is not cleaned again, so that it never changes with the rules."""
    origin = Origin(
        source=details["source"],
        survey=details["survey"],
        columns=details["columns"],
        notes=tuple(details["notes"]),
        warnings=tuple(details.get("warnings", ())),
        joined=tuple(details.get("sources", ())[1:]),
        runs=tuple(map(tuple, details.get("runs", ()))),
        conversion=tuple(details.get("conversion", ())) or None,
    )
    return replaced(
        LightCurve([], [], [], object_id=row["object_id"], band=row["band"]),
        time=read_only(arrays["time"]),
        value=read_only(arrays["value"]),
        error=read_only(arrays["error"]),
        rows=read_only(arrays["row"]),
        unit=row["unit"],
        redshift=stored_redshift(row),
        dropped=details["dropped"],
        origin=origin,
    )


def stored_redshift(row: Mapping[str, Any]) -> float | None:
    """Return a row's redshift. An archive has NaN for it if only its other rows have one."""
    redshift = row.get("redshift", math.nan)
    return None if math.isnan(redshift) else redshift
