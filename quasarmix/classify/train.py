"""Learning a classifier, and cross-validating it object by object."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Source, opened
from quasarmix.core.arguments import listed_names, real_number, seed_or_fresh, whole_number
from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.extras import import_extra
from .apply import UNFAMILIAR, classes_of
from .conditions import combined, conditions_of
from .ensemble import Ensemble
from .inputs import inputs_of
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
    folds, seed = whole_number("folds", folds, minimum=2), seed_or_fresh(seed)
    columns = listed_names("columns", columns)
    with ExitStack() as stack:
        sources = [stack.enter_context(opened(source)) for source in _several(archives)]
        paths = [os.fspath(source.path) for source in sources]
        if len({source.path.resolve() for source in sources}) < len(sources):
            raise QuasarmixError(f"an archive is given twice among {', '.join(paths)}")
        rows, left_out = labelled_rows(sources, labels, quasar_labels)
        trained_on = combined(map(conditions_of, sources))
        rng = random_stream(seed, "classifier")
        assign_folds(rows, folds, random_stream(seed))  # refuses too few before any work
        own = (rows["row"][rows["archive"] == number] for number in range(len(sources)))
        inputs = np.vstack(
            [inputs_of(*each, columns, labels) for each in zip(sources, own, strict=True)]
        )
    if (is_short := np.isnan(inputs[:, 0])).any():
        left_out["rows with too few nights"] = int(is_short.sum())
        rows, inputs = rows[~is_short], inputs[~is_short]
    rows["fold"] = assign_folds(rows, folds, rng)
    rows["kind"], rows["weight"] = _kinds(rows), 1.0
    judge = cross_validated(rows, inputs, columns, class_prior, rng)
    report = {"folds": folds, "seed": seed, "left_out": left_out} | measure(rows, class_prior)
    report["unfamiliar"] = int(np.sum(rows["other_kind"] == UNFAMILIAR))
    rows["archive"] = np.array(paths)[rows["archive"]]
    rows.remove_columns(["row", "kind", "weight", "other_kind"])
    return Classifier(judge, class_prior, trained_on, report, rows)


def assign_folds(rows: Table, folds: int, rng: np.random.Generator) -> Ints:
    """Deal the objects of each label out to the folds in turn, and return each row's fold."""
    _, first, object_of_row = np.unique(rows["object_id"], return_index=True, return_inverse=True)
    is_quasar, label = (np.asarray(rows[name])[first] for name in ("is_quasar", "label"))
    quasars, others = int(is_quasar.sum()), int((~is_quasar).sum())
    if min(quasars, others) < folds:
        raise QuasarmixError(
            f"{folds} folds need at least {folds} fitted objects of each class, but the labels "
            f"give {quasars:,} quasars and {others:,} others"
        )
    order = np.lexsort((rng.permutation(len(first)), label, is_quasar))
    return (np.argsort(order) % folds)[object_of_row]


def cross_validated(
    rows: Table, inputs: Floats, columns: list[str], class_prior: float, rng: np.random.Generator
) -> Ensemble:
    """Add each row's ``p_quasar`` and ``other_kind`` from a model that lacks its ``fold``.

    Return the model of all rows. They have a ``weight`` and, unless ``is_quasar``, a ``kind``.
    """
    others = np.unique(rows["kind"][~rows["is_quasar"]])
    kind = np.where(rows["is_quasar"], 0, 1 + np.searchsorted(others, rows["kind"]))
    names, weight = (["quasar", *others.tolist()], columns), np.asarray(rows["weight"])
    rows["p_quasar"], rows["other_kind"] = np.nan, np.full(len(rows), "", object)
    for fold in np.unique(rows["fold"][rows["fold"] >= 0]):
        held = np.asarray(rows["fold"] == fold)
        judge = learn(inputs[~held], kind[~held], weight[~held], names, rng)
        rows["p_quasar"][held], rows["other_kind"][held], _ = classes_of(
            judge, inputs[held], class_prior
        )
    return learn(inputs, kind, weight, names, rng)


def _kinds(rows: Table) -> Any:
    names, counts = np.unique(rows["label"][~rows["is_quasar"]], return_counts=True)
    common = names[np.argsort(-counts, kind="stable")[:_MOST_KINDS]]
    return np.where(np.isin(rows["label"], common), rows["label"], "other")


def _several(archives: Any) -> list[Source]:
    is_one = isinstance(archives, str | os.PathLike | Archive) or not np.iterable(archives)
    if not (sources := [archives] if is_one else list(archives)):
        raise QuasarmixError("give at least one archive to train on")
    return sources
