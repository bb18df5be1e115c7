"""What is printed of a fit of lags."""

from collections.abc import Iterator, Mapping, Sequence

from quasarmix.core.display import UNBROKEN, listed, with_interval
from quasarmix.core.fit import Wording
from quasarmix.core.records import Row
from quasarmix.inference import EXPLANATIONS, remarks_of
from quasarmix.models.joint import provenance_of
from .dataset import LagDataset
from .design import Design
from .flags import AMBIGUOUS, DOUBT_COLUMNS, NO_ECHO, doubts_of_lag
from .modes import Mode
from .power_law import is_at_an_end
from .settings import SKEWED
from .summary import echoes_of_law

_MOST_MODES_LISTED = 4
_LAW_AT_AN_END = (
    "WARNING: beta is at an end of its range, so the power law is not measured; check that the "
    "wavelengths are in nm"
)


def lag_label(dataset: LagDataset) -> str:
    """Name a fit of lags in a title or message."""
    kind = dataset.standard.design.settings.kind
    return f"{dataset.whole.object_id or 'unnamed'}, {kind} lags behind {dataset.whole.band}"


def wording(dataset: LagDataset, modes: Mapping[str, Sequence[Mode]], row: Row) -> Wording:
    """Return a report's own words. `modes` has those of each echo by its name."""
    design = dataset.standard.design
    whole = dataset.whole
    title = (
        f"{lag_label(dataset)}: {len(whole)} epochs over {whole.baseline:.5g} days; "
        f"{design.settings.assumptions}"
    )
    patterns = ["lag_{}", "lag_{}_rest"]
    if design.settings.transfer == SKEWED:
        patterns += ["width_{}", "amplitude_{}"]
    estimates = [each.format(curve.suffix) for curve in design.curves[1:] for each in patterns]

    findings = []
    if remarks := remarks_of(whole, row):
        findings.append(f"WARNING: {remarks}")
    findings.append(f"Searched: lags from {row['range_lo']:g} to {row['range_hi']:g} days")
    findings += _notes_on_modes(modes)
    evidence = [
        f"{curve.name}{UNBROKEN}{row[f'evidence_echo_{curve.suffix}']:.1f}"
        for curve in design.curves[1:]
    ]
    findings.append(f"Evidence (ln Bayes factor) against unrelated curves: {', '.join(evidence)}")
    findings += _note_on_law(design, dataset.wavelengths, row)
    of_law = ["power_law_index", "power_law_lag"]
    is_law_bounded = "power_law_index" in row and is_at_an_end(row["power_law_index"])
    doubts = [_LAW_AT_AN_END] if is_law_bounded else []
    return Wording(
        title=title,
        estimates=[*estimates, *of_law],
        explanations=_explanations(design, modes, row),
        findings=findings + doubts,
        provenance=provenance_of(dataset.data, row),
        footnotes=doubts,
        weakly_measured=of_law if doubts else (),
    )


def _explanations(design: Design, modes: Mapping[str, Sequence[Mode]], row: Row) -> dict[str, str]:
    unrelated = []
    ambiguous = []
    for curve in design.curves[1:]:
        flags = row[f"flags_{curve.suffix}"].split(",")
        if NO_ECHO in flags:
            unrelated.append(curve.name)
        if AMBIGUOUS in flags:
            columns = {name: row[f"{name}_{curve.suffix}"] for name in DOUBT_COLUMNS}
            lag_range = (row["range_lo"], row["range_hi"])
            doubts = doubts_of_lag(columns, modes[curve.name][0], lag_range)
            ambiguous.append(f"the lag of {curve.name}: {', and '.join(doubts)}")
    return {
        "not_converged": EXPLANATIONS["not_converged"],
        NO_ECHO: (
            f"variations that are unrelated to those of {design.curves[0].name} explain "
            f"{listed(unrelated)} about as well as an echo does, so no lag is measured there."
        ),
        AMBIGUOUS: f"do not quote {'; nor '.join(ambiguous)}. Look at the posterior in the plot.",
    }


def _notes_on_modes(modes: Mapping[str, Sequence[Mode]]) -> Iterator[str]:
    with_rivals = {name: own for name, own in modes.items() if len(own) > 1}
    if not with_rivals:
        yield "Modes: one for each lag" if len(modes) > 1 else "Modes: one"
    for name, own in with_rivals.items():
        entries = []
        for mode in own[:_MOST_MODES_LISTED]:
            lag, _ = with_interval(mode.lag, mode.lag_lo, mode.lag_hi)
            entries.append(f"{lag}{UNBROKEN}days{UNBROKEN}({mode.probability:.0%})")
        if len(own) > len(entries):
            entries.append("...")
        yield f"Modes of {name}: {', '.join(entries)}"


def _note_on_law(design: Design, wavelengths: Sequence[float | None], row: Row) -> Iterator[str]:
    if design.settings.kind != "continuum" or len(design.curves) < 3:
        return
    used = echoes_of_law(design, wavelengths, row)
    if used:
        entries = [f"{design.curves[n].name}{UNBROKEN}{wavelengths[n]:g}" for n in [0, *used]]
        yield (
            f"Power law: lag = tau_0 [(λ/λ₀)^beta − 1] has χ² = {row['power_law_chi2']:.1f} for "
            f"{len(used)} lags, at these wavelengths in nm: {', '.join(entries)}"
        )
    unknown = [curve.name for curve, nm in zip(design.curves, wavelengths, strict=True) if not nm]
    if unknown:
        yield f"No wavelength is known for {listed(unknown)}; give them with --wavelengths"
