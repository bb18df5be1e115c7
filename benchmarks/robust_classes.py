"""What robust errors buy in selecting quasars.

The Stripe 82 quasars and RR Lyrae (g band) are fitted with Gaussian and with mixture errors, as
they are and with 3% of their epochs corrupted. Each error model gets its own classifiers, and
every object is judged by one that has seen no version of it.

    python -m benchmarks.robust_classes --fits FOLDER
"""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np

import quasarmix as qm
from quasarmix.classify._labels import labelled_rows
from quasarmix.classify._report import rates
from quasarmix.classify._train import assign_folds, held_out, learn, sample_draws
from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.chains import random_stream
from quasarmix.core.display import text_table
from ._labelled import SEED, archive_of, corrupted, fits_option, labels_of, stripe82

_FOLDS = 5
_CLASSES = {"quasars": "quasar", "rrlyrae": "RR Lyrae"}
_STATES = ("as they are", "corrupted")
_REGION = {"tau": (20, None)}


def archives_of(fits: Path, errors: str) -> dict[Path, str]:
    """Return the archives with their labels: first those as they are, then the corrupted."""
    archives = {}
    for suffix, change in (("", lambda lc: lc), ("_corrupted", corrupted)):
        for name, label in _CLASSES.items():
            curves = list(map(change, stripe82(name)))
            archives[archive_of(fits, name + suffix, curves.copy, errors)] = label
    return archives


def selections(paths: dict[Path, str]) -> Iterator[tuple[str, str, Floats, Bools]]:
    """Yield the method, the state of the curves, and each object's probability and class."""
    rng = random_stream(SEED, "robust classes")
    with ExitStack() as stack:
        archives = [stack.enter_context(qm.open_archive(path)) for path in paths]
        rows, _ = labelled_rows(archives, labels_of(paths), None)
        rows["fold"] = assign_folds(rows, _FOLDS, rng)
        state = np.array(_STATES)[rows["archive"] // len(_CLASSES)]
        draws = sample_draws(archives, rows, rng)
        found = {}
        for trained in _STATES:
            used = [(state == trained) & (rows["fold"] != fold) for fold in range(_FOLDS)]
            networks = [learn(rows, draws, members, rng) for members in used]
            found[f"trained on curves {trained}"] = held_out(archives, rows, networks)
        regions = [qm.region_probability(archive, **_REGION) for archive in archives]
        found[f"P(tau > {_REGION['tau'][0]} d)"] = np.concatenate(
            [region["p_region"][region["status"] == "ok"] for region in regions]
        )
    for method, probability in found.items():
        for tested in _STATES:
            members = state == tested
            yield method, tested, probability[members], np.asarray(rows["is_quasar"])[members]


@click.command(help=__doc__)
@fits_option
def main(fits: Path) -> None:
    rows = []
    for errors in ("gaussian", "mixture"):
        for method, tested, probability, is_quasar in selections(archives_of(fits, errors)):
            figures = rates(probability, is_quasar, 0.5).values()
            rows.append((method, tested, errors, *(f"{figure:.2%}" for figure in figures)))
    header = ("selection", "curves", "errors", "completeness", "RR Lyrae kept", "contamination")
    click.echo("\n".join(text_table([header, *sorted(rows)])))


if __name__ == "__main__":
    main()
