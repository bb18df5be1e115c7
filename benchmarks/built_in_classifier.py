"""Train the built-in classifier, and measure it on objects and surveys that it has not seen.

With ``--write`` the new model replaces the package's.

    python -m benchmarks.built_in_classifier [--traits FILE.fits] [--write]
"""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from astropy.table import Table
from loky import get_reusable_executor

import quasarmix as qm
from quasarmix.classify.apply import UNDECIDED, UNFAMILIAR
from quasarmix.classify.inputs import Inputs
from quasarmix.classify.model import BUILT_IN
from quasarmix.classify.report import measure
from quasarmix.classify.train import assign_folds, cross_validated
from quasarmix.core.chains import random_stream
from quasarmix.inference.flags import EVIDENCE_AGAINST_CONSTANT
from quasarmix.models.single import DRWSettings
from quasarmix.processes.drw.problem import standardise
from quasarmix.signals.evidence import weigh_evidence
from quasarmix.signals.traits import traits_of
from ._data import curves_in
from ._labelled import SEED, SIGNALS, degraded, simulated, stripe82
from .survey import in_parallel, labelled, table_row

FOLDS, SIMULATED_PER_CADENCE = 5, 400
#: Blazars are active nuclei, and are counted with the quasars.
KINDS = {
    "quasar": ("quasar", "blazar"),
    "short-period": ("rr_lyrae", "short_period", "spotted", "cepheid_2"),
    "long-period": ("long_period",),
    "eruptive": ("cataclysmic", "flare_star", "be_star"),
    "transient": ("supernova", "microlensing"),
}
KIND_OF = {label: kind for kind, labels in KINDS.items() for label in labels}
#: Of a group's weight. Many Be stars cannot be told from quasars, and so count for less.
WEIGHTS = {"as observed": 1.0, "degraded": 0.6, "simulated": 1.0, "be_star": 0.3}
SHARES = (0.5, 0.1, 0.01)


def real_curves() -> Iterator[tuple[str, str, list[qm.LightCurve]]]:
    """Yield each survey and label with its curves."""
    yield "stripe82", "quasar", stripe82("quasars")
    yield "stripe82", "rr_lyrae", stripe82("rrlyrae")
    yield "ztf", "quasar", curves_in("ztf/quasars", "r")
    yield "macho", "quasar", curves_in("macho/quasars", "V")
    for name, curves in labelled().items():
        yield *name.split(), curves


def all_curves() -> Iterator[tuple[str, str, str, qm.LightCurve]]:
    """Yield the survey, label, state and curve. The rarer a class, the more copies it gets."""
    for survey, label, curves in real_curves():
        for number, lc in enumerate(curves):
            yield survey, label, "as observed", lc
            for copy in range(min(700 // len(curves), 10) or number % 2):
                yield survey, label, "degraded", degraded(lc, copy)
    for kind, label in (("quasars", "quasar"), ("rrlyrae", "rr_lyrae")):
        for band in "ri":
            for lc in stripe82(kind, band)[:: 5 if label == "quasar" else 1]:
                yield "stripe82", label, "degraded", lc
    for label in SIGNALS:
        for lc in simulated(label, SIMULATED_PER_CADENCE * (2 if label == "quasar" else 1)):
            yield "simulated", label, "simulated", lc


def is_variable(lc: qm.LightCurve) -> bool:
    """Whether a fit at the defaults would lack the flag not_variable."""
    curve = standardise(lc, DRWSettings(seed=SEED)).curve
    return weigh_evidence(curve).constant >= EVIDENCE_AGAINST_CONSTANT


def training_table() -> Table:
    *columns, curves = zip(*all_curves(), strict=True)
    rows = Table(columns, names=["survey", "label", "state"])
    rows["object_id"] = [
        f"{survey} {lc.object_id}" for survey, lc in zip(columns[0], curves, strict=True)
    ]
    rows["counts"] = [
        survey != "ztf" or is_variable(lc) for survey, lc in zip(columns[0], curves, strict=True)
    ]
    rows["traits"] = in_parallel(traits_of, list(curves))
    return rows[np.isfinite(rows["traits"][:, 0])]


def weighed(rows: Table) -> Table:
    """Give every group a weight that grows as the root of its size, and every kind the same."""
    rows["kind"] = [KIND_OF.get(label, label) for label in rows["label"]]
    rows["is_quasar"] = rows["kind"] == "quasar"
    names = np.array([" ".join(row) for row in rows.iterrows("survey", "label", "state")])
    _, group, sizes = np.unique(names, return_inverse=True, return_counts=True)
    weight = [
        WEIGHTS[state] * WEIGHTS.get(label, 1) for state, label in rows.iterrows("state", "label")
    ]
    weight, kind = weight / np.sqrt(sizes[group]), np.unique(rows["kind"], return_inverse=True)[1]
    rows["weight"] = weight / np.bincount(kind, weight)[kind]
    return rows


def validated(rows: Table) -> tuple[Table, object]:
    inputs = Inputs(np.asarray(rows["traits"]), np.empty((len(rows), 0)))
    return rows, cross_validated(rows, inputs, [], 0.5, random_stream(SEED))


def report_rates(rows: Table, unseen: Table) -> None:
    is_real = (rows["state"] == "as observed") & rows["counts"]
    table_row(
        "survey",
        "label",
        "objects",
        "cross-validated",
        "survey left out",
        "kind right",
        "undecided",
    )
    for key in dict.fromkeys(rows["survey", "label"].iterrows()):
        own = (
            (rows["survey"] == key[0])
            & (rows["label"] == key[1])
            & (is_real | (key[0] == "simulated"))
        )
        rates = [f"{np.mean(each['p_quasar'][own] > 0.5):.1%}" for each in (rows, unseen)]
        right = np.mean(rows["other_kind"][own] == rows["kind"][own])
        rates[1] *= key[0] != "simulated"
        table_row(
            *key,
            own.sum(),
            *rates,
            f"{right:.0%}" if right else "",
            f"{np.mean(rows['class'][own] == UNDECIDED):.0%}",
        )
    for name, each in (("cross-validated", rows[is_real]), ("survey left out", unseen[is_real])):
        passed, labels = np.asarray(each["p_quasar"] > 0.5), np.asarray(each["label"])
        stars = sorted(set(labels) - {"quasar", "blazar", "be_star"})
        is_eros = np.asarray(each["survey"] == "eros1")  # which has its own rows
        mean = np.mean([passed[(labels == label) & ~is_eros].mean() for label in stars])
        others = passed[(labels == "quasar") & (each["survey"] != "stripe82")].mean()
        click.echo(
            f"{name}: other quasars kept {others:.1%}; mean pass rate of stars {mean:.1%}; ",
            nl=False,
        )
        click.echo(f"unfamiliar {np.sum(each['other_kind'] == UNFAMILIAR)} of {len(each)}")


def report_calibration(rows: Table) -> None:
    """For all held-out curves, real, degraded and simulated, with the weights of the training."""
    weight = rows["weight"] / np.where(rows["is_quasar"], 1, len(SIGNALS) - 1)
    bins = np.digitize(rows["p_quasar"], [0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
    for name in ("p_quasar", "is_quasar"):
        means = np.bincount(bins, weight * rows[name]) / np.bincount(bins, weight)
        table_row(f"mean {name}", *(f"{mean:.3f}" for mean in means))


def report_purity(rows: Table) -> None:
    """For the real objects, with every class of stars and transients equally common."""
    real = rows[(rows["state"] == "as observed") & (rows["label"] != "blazar")]
    odds, is_quasar = real["p_quasar"] / (1 - real["p_quasar"] + 1e-300), real["is_quasar"]
    stars = [real["label"] == label for label in set(real["label"][~is_quasar]) - {"be_star"}]
    table_row("share of quasars", "completeness", "purity")
    for share in SHARES:
        passed = odds * share / (1 - share) > 1
        kept, false = passed[is_quasar].mean(), np.mean([passed[own].mean() for own in stars])
        table_row(
            share, f"{kept:.0%}", f"{share * kept / (share * kept + (1 - share) * false):.0%}"
        )


@click.command(help=__doc__)
@click.option(
    "--traits", type=click.Path(path_type=Path), help="Keep the traits here, or reuse them."
)
@click.option("--write", is_flag=True, help="Replace the built-in model.")
def main(traits: Path | None, write: bool) -> None:
    rows = (
        Table.read(traits, character_as_bytes=False)
        if traits and traits.exists()
        else training_table()
    )
    if traits and not traits.exists():
        rows.write(traits)
    rows, rng = weighed(rows), random_stream(SEED, "classifier")
    rows["fold"], unseen = assign_folds(rows, FOLDS, rng), rows.copy()
    surveys = [name for name in dict.fromkeys(rows["survey"]) if name != "simulated"]
    unseen["fold"] = [surveys.index(name) if name in surveys else -1 for name in rows["survey"]]
    (rows, judge), (unseen, _) = get_reusable_executor().map(validated, [rows, unseen])
    report_rates(rows, unseen)
    report_calibration(rows)
    report_purity(rows)
    real = rows[rows["state"] == "as observed"]
    report = {"folds": FOLDS, "seed": SEED, "left_out": {}} | measure(real, 0.5)
    fits = {"prior": ["any"], "errors": ["any"], "jitter": ["any"], "unit": ["mag"]}
    model = qm.Classifier(judge, 0.5, fits, report)
    click.echo(model)
    if write:
        model.save(BUILT_IN)


if __name__ == "__main__":
    main()
