"""The numbers that a fit prints, as a table with a row for each."""

from collections.abc import Sequence

from astropy.table import Table

from quasarmix.core.fit import Fit, has_chains, reported_values
from quasarmix.core.units import standard_unit
from .limits import verdict_on

ESTIMATE_COLUMNS = (
    "object_id",
    "band",
    "parameter",
    "value",
    "value_lo",
    "value_hi",
    "value_verdict",
    "unit",
    "meaning",
    "flags",
)


def estimates_table(fits: Sequence[Fit], *, for_people: bool) -> Table:
    """Return the `ESTIMATE_COLUMNS`. A table `for_people` has symbols, and a caption."""
    rows = []
    for fit in fits:
        summary = fit.summary()
        for parameter, value, lower, upper in reported_values(fit, fit._wording().estimates):
            # Without the data's unit, a parameter's would only be words such as "unit of y".
            label = parameter.unit if fit._observations.unit else ""
            row = {
                "object_id": summary["object_id"],
                "band": summary["band"],
                "parameter": parameter.symbol if for_people else parameter.name,
                "value": value,
                "value_lo": lower,
                "value_hi": upper,
                "value_verdict": verdict_on(parameter.name, summary),
                "unit": label if for_people else standard_unit(label),
                "meaning": parameter.meaning,
                "flags": summary["flags"],
            }
            rows.append(row)
    table = Table(rows)
    if for_people:
        table.meta["caption"] = _caption(fits)
    return table


def columns_for_people(table: Table) -> list[str]:
    """Leave out what is the same in every row. The caption has that."""
    names = ["parameter", "value", "unit", "meaning"]
    if not any(table["unit"]):
        names.remove("unit")
    naming = [name for name in ("object_id", "band") if len(set(table[name])) > 1]
    has_own_flags = naming and any(table["flags"])
    return [*naming, *names, "flags"] if has_own_flags else [*naming, *names]


def _caption(fits: Sequence[Fit]) -> str:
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
