"""Learning a classifier, and cross-validating it object by object."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Source, opened
from quasarmix.core.arguments import listed_names, real_number, seed_or_fresh, whole_number
from quasarmix.core.arrays import Ints
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.extras import import_extra
from .apply import UNFAMILIAR, classes_of
from .conditions import combined, conditions_of
from .ensemble import Ensemble
from .inputs import Inputs, inputs_of
from .labels import labelled_rows
from .learn import learn
from .model import Classifier
from .report import measure

# The rarest labels beyond this many become one kind.
_MOST_KINDS = 12


def train_classifier(
    archives: Source | Iterable[Source],
    labels: Any,
    *,
    quasar_labels: str | int | Iterable[str | int] | None = None,
    columns: str | Iterable[str] = (),
    class_prior: float = 0.5,
    folds: int = 5,
    seed: int | None = None,
) -> Classifier:
    """Learn to tell quasars from the other labelled objects. It needs the ``classify`` extra.

    Small neural networks learn from the same traits of each light curve as the built-in model, and
    from any columns of your own. Every label that is no quasar's is a kind of its own. All rows
    with one ID, whatever their band or archive, stay in one fold of the cross-validation.

    Parameters
    ----------
    archives
        One archive or several, each a path or an open `Archive`.
    labels
        A file (CSV, ECSV, FITS or Parquet), Table, DataFrame or dict with the columns
        ``object_id`` and ``label``. Rows that have no label or no fit are left out and counted.
    quasar_labels
        The labels that mean a quasar, in any case; all others mean something else. By default
        ``quasar`` and ``qso``, or 1 or True where the labels are 0 and 1 or booleans.
    columns
        Columns of numbers to learn from too, such as colours and proper motions. They come from
        `labels` or else from the archives' summaries, and may have missing values.
    class_prior
        The share of quasars that the report and, by default, `classify_archive` assume. The
        share among the labels has no bearing, as quasars and the rest are given equal weight.
    folds
        The number of folds.
    seed
        The same seed gives the same model on one machine. By default a new one is drawn, and
        recorded in ``report["seed"]``.

    Returns
    -------
    Classifier
        Trained on all labelled rows. Print it for the report, and ``save`` it.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "run.h5"
    >>> _ = qm.fit_batch(qm.example_path("survey.csv"), path, workers=1, seed=1)
    >>> model = train_classifier(path, qm.example_path("survey_truth.csv"), seed=1)
    >>> model.report["completeness"] > 0.95
    True
    """
    import_extra("sklearn", extra="classify", requirement="scikit-learn")
    class_prior = real_number("class_prior", class_prior, above=0, below=1)
    folds = whole_number("folds", folds, minimum=2)
    seed = seed_or_fresh(seed)
    columns = listed_names("columns", columns)

    with ExitStack() as stack:
        sources = [stack.enter_context(opened(source)) for source in _as_list(archives)]
        paths = [os.fspath(source.path) for source in sources]
        if len({source.path.resolve() for source in sources}) < len(sources):
            raise QuasarmixError(f"an archive is given twice among {', '.join(paths)}")
        rows, left_out = labelled_rows(sources, labels, quasar_labels)
        trained_on = combined(map(conditions_of, sources))
        # A trial assignment refuses too few objects before the slow work on the traits.
        assign_folds(rows, folds, random_stream(seed))
        inputs = _training_inputs(sources, rows, columns, catalog=labels)

    lacks_traits = np.isnan(inputs.traits[:, 0])
    if lacks_traits.any():
        left_out["rows with too few nights"] = int(lacks_traits.sum())
        rows = rows[~lacks_traits]
        inputs = inputs.at(~lacks_traits)

    rng = random_stream(seed, "classifier")
    rows["fold"] = assign_folds(rows, folds, rng)
    rows["kind"] = _kinds(rows)
    rows["weight"] = 1.0
    ensemble = cross_validated(rows, inputs, columns, class_prior, rng)

    report = {
        "folds": folds,
        "seed": seed,
        "left_out": left_out,
        **measure(rows, class_prior),
        "unfamiliar": int(np.sum(rows["other_kind"] == UNFAMILIAR)),
    }
    rows["archive"] = np.array(paths)[rows["archive"]]
    rows.remove_columns(["row", "kind", "weight", "other_kind", "class"])
    return Classifier(ensemble, class_prior, trained_on, report, held_out=rows)


def _training_inputs(
    archives: list[Archive], rows: Table, columns: list[str], catalog: Any
) -> Inputs:
    """Return the inputs of the labelled rows, which are in the order of their archives."""
    pieces = []
    for number, archive in enumerate(archives):
        rows_of_archive = rows["row"][rows["archive"] == number]
        pieces.append(inputs_of(archive, rows_of_archive, columns, catalog))
    return Inputs._make(map(np.vstack, zip(*pieces, strict=True)))


def assign_folds(rows: Table, folds: int, rng: np.random.Generator) -> Ints:
    """Deal the objects of each label out to the folds in turn, and return each row's fold."""
    _, first_row, object_of_row = np.unique(
        rows["object_id"], return_index=True, return_inverse=True
    )
    is_quasar = np.asarray(rows["is_quasar"])[first_row]
    label = np.asarray(rows["label"])[first_row]

    n_quasars = int(is_quasar.sum())
    n_others = int((~is_quasar).sum())
    if min(n_quasars, n_others) < folds:
        raise QuasarmixError(
            f"{folds} folds need at least {folds} fitted objects of each class, but the labels "
            f"give {n_quasars:,} quasars and {n_others:,} others"
        )

    # Sort the objects by class, then by label, and at random within a label.
    order = np.lexsort((rng.permutation(len(first_row)), label, is_quasar))
    fold_of_object = np.argsort(order) % folds
    return fold_of_object[object_of_row]


def cross_validated(
    rows: Table, inputs: Inputs, columns: list[str], class_prior: float, rng: np.random.Generator
) -> Ensemble:
    """Classify each row with a model that did not see its fold, and return the model of all rows.

    `rows` needs the columns ``is_quasar``, ``kind`` (ignored for quasars), ``weight`` and
    ``fold``. A row with a negative fold is never held out. The answers are added to `rows` as
    ``p_quasar``, ``other_kind`` and ``class``.
    """
    from quasarmix.signals import TRAITS

    of_networks = inputs.of_networks(len(TRAITS))
    other_kinds = np.unique(rows["kind"][~rows["is_quasar"]])
    kinds = ["quasar", *other_kinds.tolist()]
    kind = np.where(rows["is_quasar"], 0, 1 + np.searchsorted(other_kinds, rows["kind"]))
    weight = np.asarray(rows["weight"])

    rows["p_quasar"] = np.nan
    rows["other_kind"] = np.full(len(rows), "", object)
    rows["class"] = np.full(len(rows), "", object)
    for fold in np.unique(rows["fold"][rows["fold"] >= 0]):
        held_out = np.asarray(rows["fold"] == fold)
        training = ~held_out
        ensemble = learn(
            of_networks[training],
            kind[training],
            weight[training],
            kinds=kinds,
            columns=columns,
            rng=rng,
        )
        classes = classes_of(ensemble, inputs.at(held_out), class_prior)
        for name in ("p_quasar", "other_kind", "class"):
            rows[name][held_out] = classes[name]

    return learn(of_networks, kind, weight, kinds=kinds, columns=columns, rng=rng)


def _kinds(rows: Table) -> Any:
    """Return each row's label, or "other" unless that is among the commonest non-quasar labels."""
    names, counts = np.unique(rows["label"][~rows["is_quasar"]], return_counts=True)
    common = names[np.argsort(-counts, kind="stable")[:_MOST_KINDS]]
    return np.where(np.isin(rows["label"], common), rows["label"], "other")


def _as_list(archives: Any) -> list[Source]:
    is_one = isinstance(archives, str | os.PathLike | Archive) or not np.iterable(archives)
    sources = [archives] if is_one else list(archives)
    if not sources:
        raise QuasarmixError("give at least one archive to train on")
    return sources
