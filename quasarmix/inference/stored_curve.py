"""One light curve as a record holds it: an array for each column, and details as plain data."""

import math
import re
from collections.abc import Mapping
from typing import Any

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, read_only
from quasarmix.lightcurve import LightCurve
from quasarmix.origin import ORIGIN_FLAGS, Origin, TimeZero, time_zero_in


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
    # Empty facts beside notes tell a reader that it need not look for the facts in the notes.
    facts = _facts_of(origin)
    if facts or origin.notes:
        details["facts"] = facts
    details["dropped"] = lc.dropped
    return details


def restored_curve(
    arrays: Mapping[str, Array], details: Mapping[str, Any], row: Mapping[str, Any]
) -> LightCurve:
    """Return a stored curve. It is not cleaned again, so that it never changes with the rules."""
    return replaced(
        LightCurve([], [], [], object_id=row["object_id"], band=row["band"]),
        time=read_only(arrays["time"]),
        value=read_only(arrays["value"]),
        error=read_only(arrays["error"]),
        rows=read_only(arrays["row"]),
        unit=row["unit"],
        redshift=stored_redshift(row),
        dropped=details["dropped"],
        origin=_restored_origin(details),
    )


def stored_redshift(row: Mapping[str, Any]) -> float | None:
    """Return a row's redshift. An archive has NaN for it if only its other rows have one."""
    redshift = row.get("redshift", math.nan)
    return None if math.isnan(redshift) else redshift


def has_relative_values(details: Mapping[str, Any]) -> bool:
    """Whether the values of a stored curve are relative to their median."""
    return bool(_stored_facts(details).get("is_relative_to_median"))


def stored_id_columns(details: Mapping[str, Any], columns_text: str) -> set[str]:
    """Return the columns that named a row's object, which may differ from input to input.

    `columns_text` is the ``columns`` of the row's summary.
    """
    curves = details.get("curves", [details])
    columns = [curve["columns"] for curve in curves if "columns" in curve]
    if not columns:
        # A row that was not fitted has its columns only as text, such as "time=mjd, id=oid".
        return set(re.findall(r"\bid=([^,;]+)", columns_text))
    return {by_role["id"] for by_role in columns if "id" in by_role}


def _facts_of(origin: Origin) -> dict[str, Any]:
    """Return those typed fields of an origin that differ from their defaults, as plain data."""
    facts: dict[str, Any] = {name: True for name in ORIGIN_FLAGS if getattr(origin, name)}
    if origin.zero_in_time_column is not None:
        facts["zero_in_time_column"] = origin.zero_in_time_column
    if origin.zeros_in_time_system:
        facts["zeros_in_time_system"] = origin.zeros_in_time_system
    if origin.note_topics:
        facts["note_topics"] = [origin.note_topics.get(note) for note in origin.notes]
    return facts


def _stored_facts(details: Mapping[str, Any]) -> Mapping[str, Any]:
    return details["facts"] if "facts" in details else _facts_from_legacy_notes(details)


def _restored_origin(details: Mapping[str, Any]) -> Origin:
    facts = _stored_facts(details)
    flags: dict[str, Any] = {name: facts.get(name, False) for name in ORIGIN_FLAGS}
    column_zero = facts.get("zero_in_time_column")
    system_zeros = facts.get("zeros_in_time_system", ())
    notes_with_topics = zip(details["notes"], facts.get("note_topics", ()), strict=False)
    return Origin(
        source=details["source"],
        survey=details["survey"],
        columns=details["columns"],
        notes=tuple(details["notes"]),
        warnings=tuple(details.get("warnings", ())),
        joined=tuple(details.get("sources", ())[1:]),
        runs=tuple(map(tuple, details.get("runs", ()))),
        conversion=tuple(details.get("conversion", ())) or None,
        zero_in_time_column=TimeZero(*column_zero) if column_zero else None,
        zeros_in_time_system=tuple(TimeZero(*zero) for zero in system_zeros),
        note_topics={note: topic for note, topic in notes_with_topics if topic},
        **flags,
    )


def _facts_from_legacy_notes(details: Mapping[str, Any]) -> dict[str, Any]:
    """Work out the facts of a curve that was stored with notes alone.

    This is the only code that reads the wording of notes. The phrases are those in existing
    archives, so they must stay as they are even if the reader's notes are reworded.
    """
    time_column = details.get("columns", {}).get("time", "")
    facts: dict[str, Any] = {"zero_in_time_column": time_zero_in(time_column)}
    system_zeros = []
    topics = []
    for note in details.get("notes", ()):
        topic = None
        if "relative to the median" in note:
            facts["is_relative_to_median"] = True
        if "time is" in note and (zero := time_zero_in(note)):
            system_zeros.append(zero)

        if note.endswith(("relative to the median", "converted to AB magnitudes")):
            topic = "unit"
        elif note == "flux near zero, fitted as flux":
            facts["is_flux_near_zero"] = True
            topic = "unit"
        elif note == "difference flux, fitted as flux":
            facts["is_difference_flux"] = True
        elif note == "magnitudes taken as AB and converted to flux, since other curves are flux":
            facts["is_flux_from_ab_magnitudes"] = True
        elif note == "times converted to MJD":
            facts["has_times_converted_to_mjd"] = True
        elif note == "the input names no band, so it is fitted as a band of its own":
            facts["has_band_named_after_source"] = True
            topic = "band"
        elif note.startswith(("files of single nights are", "the files of single nights are")):
            topic = "nights"
        topics.append(topic)

    facts["zeros_in_time_system"] = list(dict.fromkeys(system_zeros))
    facts["note_topics"] = topics
    return facts
