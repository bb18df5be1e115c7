"""Whether a curve's best period counts, and what a report says of it."""

from collections.abc import Mapping
from typing import Any

from quasarmix.photometry import MAG_PER_LN_FLUX
from quasarmix.signals import PeriodRange

#: The gain in ln likelihood that a period needs in the usual range. benchmarks/survey.py
#: calibrates it. In a range of the user's, it needs this `period_chance`, which is about as rare.
EVIDENCE_OF_PERIOD = 13.0
LARGEST_CHANCE = 0.005
#: A sinusoid that raises the curve's changes by a smaller factor hardly affects σ and τ.
LEAST_EFFECT = 1.2
# No fault of the sampling makes a wave with a larger amplitude than this, in magnitudes.
_LARGEST_ARTEFACT = 0.3

_YEAR = 1 / 365.25
_MONTH = 1 / 29.5306
#: The frequencies of the sampling, per day. The seasons give the Moon and the day side lobes.
SAMPLING_FREQUENCIES = {
    "the year": (_YEAR, 2 * _YEAR),
    "the Moon": (_MONTH - _YEAR, _MONTH, _MONTH + _YEAR, 2 * _MONTH),
    "the day": tuple(
        n + side for n in (1, 2, 3) for side in (-_MONTH, -_YEAR, 0, n * _YEAR, _MONTH)
    ),
}
# A frequency is one of those if it is within this many cycles of it over the baseline.
_CYCLES_APART = 0.5


def is_significant(row: Mapping[str, Any], period_range: PeriodRange | None) -> bool:
    """Whether the walk is unlikely to have made the row's period by itself."""
    if period_range:
        return bool(row["period_chance"] < LARGEST_CHANCE)
    return bool(row["evidence_periodic"] > EVIDENCE_OF_PERIOD)


def why_period_is_harmless(row: Mapping[str, Any]) -> str:
    """Return why a significant period does not raise the flag, or "" if it does."""
    is_in_magnitudes = row["unit"] == "mag"
    limit = (
        _LARGEST_ARTEFACT
        if is_in_magnitudes
        else _LARGEST_ARTEFACT / MAG_PER_LN_FLUX * abs(row["mu"])
    )
    for cause, frequencies in SAMPLING_FREQUENCIES.items():
        distance = min(abs(1 / row["best_period"] - frequency) for frequency in frequencies)
        if distance * row["baseline"] < _CYCLES_APART and row["period_amplitude"] < limit:
            return f"it belongs to the sampling, as it is a period of {cause}"
    if row["period_effect"] < LEAST_EFFECT:
        return "it is too weak to matter to sigma and tau"
    return ""


def notes_on_period(row: Mapping[str, Any], period_range: PeriodRange | None) -> list[str]:
    """Return a report's line on a period that is significant, or that the user asked about."""
    # A row from an earlier release has no amplitude.
    is_tested = row.get("period_amplitude", -1.0) >= 0
    is_flagged = "periodic" in row["flags"].split(",")
    if not is_tested:
        return ["Period: not tested, as there are too few nights"] if period_range else []
    is_harmless = is_significant(row, period_range) and why_period_is_harmless(row)
    if not (period_range or is_flagged or is_harmless):
        return []

    note = (
        f"Period: {row['best_period']:.6g} days, of amplitude {row['period_amplitude']:.2g} "
        f"{row['unit']}. The chance that the walk makes one as good is "
        f"about {row['period_chance']:.1g}."
    )
    if row["period_aliases"]:
        note += f" These aliases fit equally well: {row['period_aliases'].replace(',', ', ')} days."
    if is_harmless:
        note += f" It is not flagged: {is_harmless}."
    return [note]
