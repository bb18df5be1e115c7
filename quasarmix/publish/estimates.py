"""The numbers that a fit prints, as a table with a row for each."""

from collections.abc import Iterator, Sequence

from astropy.table import Table

from quasarmix.core.fit import Fit, has_chains, reported_values
from quasarmix.core.records import Row
from quasarmix.core.units import standard_unit
from quasarmix.inference import MEASURED, verdict_on
from quasarmix.tables import WEAKLY_MEASURED

#: The columns, with their descriptions.
ESTIMATE_COLUMNS = {
    "object_id": "name of the object",
    "band": "band",
    "parameter": "name of the parameter",
    "value": "its posterior median, or mode if there are no chains",
    "value_lo": "lower end of its 68% interval",
    "value_hi": "upper end of its 68% interval",
    "value_verdict": "whether it is measured, or a limit",
    "unit": "its unit, if it has one that is known",
    "meaning": "what it means",
    "flags": "warnings about the fit, separated by commas",
}


def estimates_table(fits: Sequence[Fit], *, for_people: bool) -> Table:
    """Return the `ESTIMATE_COLUMNS`. A table `for_people` has symbols in place of names."""
    rows = [row for fit in fits for row in _rows_of(fit, for_people)]
    return Table(rows, descriptions=ESTIMATE_COLUMNS)


def _rows_of(fit: Fit, for_people: bool) -> Iterator[Row]:
    summary = fit.summary()
    wording = fit._wording()
    for parameter, value, lower, upper in reported_values(fit, wording.estimates):
        verdict = verdict_on(parameter.name, summary)
        if verdict == MEASURED and parameter.name in wording.weakly_measured:
            verdict = WEAKLY_MEASURED
        # Without the data's unit, a parameter's would mostly be words such as "unit of y".
        label = parameter.unit if fit._observations.unit or parameter.unit == "dex" else ""
        yield {
            "object_id": summary["object_id"],
            "band": summary["band"],
            "parameter": parameter.symbol if for_people else parameter.name,
            "value": value,
            "value_lo": lower,
            "value_hi": upper,
            "value_verdict": verdict,
            "unit": label if for_people else standard_unit(label),
            "meaning": parameter.meaning,
            "flags": summary["flags"],
        }


def columns_for_people(table: Table) -> list[str]:
    """Leave out what is the same in every row, since the caption has that."""
    naming = [name for name in ("object_id", "band") if len(set(table[name])) > 1]
    names = ["parameter", "value", "unit", "meaning"]
    if len(set(table["parameter"])) < len(set(table["meaning"])) and not naming:
        # Several rows have one symbol, as the slopes of a population do.
        names = ["meaning", "value", "unit"]
    if not any(table["unit"]):
        names.remove("unit")
    has_own_flags = naming and any(table["flags"])
    return [*naming, *names, "flags"] if has_own_flags else [*naming, *names]


def caption_of(fits: Sequence[Fit]) -> str:
    """Say what was fitted, and what a reader of the numbers must know."""
    first = fits[0]
    if len(fits) > 1:
        objects = {fit.summary()["object_id"] for fit in fits}
        subject = f"Fits of {objects.pop()}" if len(objects) == 1 else "Fits"
        sentences = [f"{subject}; {first.settings.assumptions}"]
    else:
        wording = first._wording()
        sentences = [wording.title, *wording.footnotes]
        if first.flags:
            sentences.append(f"Flags: {', '.join(first.flags)}")
    kinds = sorted({"medians" if has_chains(fit) else "modes" for fit in fits})
    sentences.append(f"The values are posterior {' or '.join(kinds)}")
    return ". ".join(sentences) + "."
