"""Train the built-in classifier, and measure it on objects that it has not seen.

It needs the Stripe 82 quasars and RR Lyrae, and for the tests the MACHO and ZTF quasars, in
QUASARMIX_DATA. With ``--write`` the new model replaces the package's.

    python -m benchmarks.built_in_classifier --fits FOLDER [--write]
"""

from pathlib import Path

import click
import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.classify._model import BUILT_IN
from quasarmix.core.display import text_table
from ._data import curves_in
from ._labelled import (
    SEED,
    archive_of,
    constant_like,
    degraded,
    fits_option,
    labels_of,
    quasar_like,
    share,
    simulated,
    stripe82,
)

_SIMULATED_PER_SURVEY = 240


def training_archives(fits: Path) -> dict[Path, str]:
    """Return the archives with their labels. Copies of an object keep its ID, and so its fold."""
    sets = {
        "quasars": ("quasar", lambda: stripe82("quasars")),
        "quasars_r": ("quasar", lambda: stripe82("quasars", "r")[::4]),
        "quasars_degraded": ("quasar", lambda: map(degraded, stripe82("quasars")[1::4])),
        "rrlyrae": ("RR Lyrae", lambda: stripe82("rrlyrae")),
        "rrlyrae_r_i": ("RR Lyrae", lambda: stripe82("rrlyrae", "r") + stripe82("rrlyrae", "i")),
        "rrlyrae_degraded": (
            "RR Lyrae",
            lambda: (degraded(lc, copy) for lc in stripe82("rrlyrae") for copy in range(2)),
        ),
    }
    for kind in ("quasar", "periodic", "constant"):
        sets[f"simulated_{kind}"] = (
            f"simulated {kind}",
            lambda kind=kind: simulated(kind, _SIMULATED_PER_SURVEY),
        )
    return {archive_of(fits, name, curves): label for name, (label, curves) in sets.items()}


def held_out_rows(held_out: Table) -> list[tuple[str, str]]:
    """Return the cross-validated share selected of each set, and of the quasars most like stars."""
    selected = np.asarray(held_out["p_quasar"] > 0.5)
    names = np.array([Path(path).stem.removesuffix("_mixture") for path in held_out["archive"]])
    rows = [(name, share(selected[names == name])) for name in dict.fromkeys(names.tolist())]
    quasars = stripe82("quasars")
    brightest = sorted(quasars, key=lambda lc: np.median(lc.error))[: len(quasars) // 10]
    members = np.isin(held_out["object_id"], [lc.object_id for lc in brightest])
    rows.insert(1, ("  tenth with least error", share(selected[members & (names == "quasars")])))
    return rows


def transfer_rows(fits: Path, model: qm.Classifier) -> list[tuple[str, str]]:
    """Return the share selected of sets that had no part in the training."""
    cadences = {
        "macho": lambda: curves_in("macho/quasars", "V"),
        "ztf": lambda: curves_in("ztf/quasars", "r"),
        "stripe82": lambda: stripe82("quasars")[::5],
    }
    sets = {f"{name}_quasars": cadences[name] for name in ("macho", "ztf")}
    for name, curves in cadences.items():
        sets[f"constant_as_{name}"] = lambda curves=curves: map(constant_like, curves())
    sets["quasars_as_rrlyrae"] = lambda: map(quasar_like, stripe82("rrlyrae"))
    rows = []
    for name, curves in sets.items():
        classes = qm.classify_archive(archive_of(fits, name, curves), model=model)
        selected = np.asarray(classes["p_quasar"] > 0.5)
        rows.append((name, share(selected)))
        if name == "ztf_quasars":
            variable = np.strings.find(np.asarray(classes["flags"]), "not_variable") < 0
            rows.append(("  less not_variable", share(selected[variable])))
    return rows


@click.command(help=__doc__)
@fits_option
@click.option("--write", is_flag=True, help="Replace the built-in model.")
def main(fits: Path, write: bool) -> None:
    archives = training_archives(fits)
    model = qm.train_classifier(
        list(archives), labels_of(archives), quasar_labels=["quasar", "simulated quasar"], seed=SEED
    )
    click.echo(model)
    for title, rows in (
        ("Cross-validated", held_out_rows(model.held_out)),
        ("Not trained on", transfer_rows(fits, model)),
    ):
        click.echo("\n".join(["", *text_table([(title, "p_quasar > 0.5"), *rows])]))
    if write:
        model.save(BUILT_IN)


if __name__ == "__main__":
    main()
