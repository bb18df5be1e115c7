"""Learning a classifier, and cross-validating it object by object."""

import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Source, opened
from quasarmix.core.arguments import real_number, seed_or_fresh, whole_number
from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.extras import import_extra
from ._conditions import combined, conditions_of
from ._inputs import INPUTS, inputs_of, mean_probability, verdicts_of, with_class_prior
from ._labels import labelled_rows
from ._model import Classifier
from ._network import Network
from ._report import measure
from ._stream import draws_in_pieces

_LAYERS = (12, 12)
_ITERATIONS = 200
_DRAWS_PER_ROW = 32
_MOST_DRAWS_PER_CLASS = 20_000
# The precision of the weights' normal prior, against a likelihood in which each object counts once.
_WEIGHT_PRECISION = 1.0


def train_classifier(
    archives: Source | Iterable[Source],
    labels: Any,
    *,
    quasar_labels: str | int | Iterable[str | int] | None = None,
    class_prior: float = 0.5,
    folds: int = 5,
    seed: int | None = None,
) -> Classifier:
    """Learn to tell quasars from the other labelled objects. It needs the ``classify`` extra.

    A small neural network learns from single posterior draws of ln σ and ln τ, and from whether
    the data establish that the object varies, with correlation and with damping. All rows with
    one ID, whatever their band or archive, stay in one fold of the cross-validation.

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
    class_prior
        The share of quasars that the report and, by default, `classify_archive` assume. The
        share among the labels has no bearing, as the two classes are given equal weight.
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
    with ExitStack() as stack:
        sources = [stack.enter_context(opened(source)) for source in _several(archives)]
        paths = [os.fspath(source.path) for source in sources]
        if len({source.path.resolve() for source in sources}) < len(sources):
            raise QuasarmixError(f"an archive is given twice among {', '.join(paths)}")
        rows, left_out = labelled_rows(sources, labels, quasar_labels)
        trained_on = combined(map(conditions_of, sources))
        rng = random_stream(seed, "classifier")
        rows["fold"] = assign_folds(rows, folds, rng)
        draws = sample_draws(sources, rows, rng)
        networks = [learn(rows, draws, rows["fold"] != fold, rng) for fold in range(folds)]
        rows["p_quasar"] = with_class_prior(held_out(sources, rows, networks), class_prior)
    network = learn(rows, draws, np.ones(len(rows), bool), rng)
    report = {"folds": folds, "seed": seed, "left_out": left_out} | measure(rows, class_prior)
    rows["archive"] = np.array(paths)[rows["archive"]]
    del rows["row"]
    return Classifier(network, class_prior, trained_on, report, rows)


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


def sample_draws(archives: Sequence[Archive], rows: Table, rng: np.random.Generator) -> Any:
    """Return the inputs at a few draws of each of `rows`, of shape (input, row, draw)."""
    pieces = []
    for number, archive in enumerate(archives):
        wanted = np.isin(np.arange(len(archive)), rows["row"][rows["archive"] == number])
        verdicts = verdicts_of(archive)
        for own, sigma, tau in draws_in_pieces(archive, wanted):
            chosen = rng.integers(sigma.shape[1], size=_DRAWS_PER_ROW)
            pieces.append(inputs_of(sigma[:, chosen], tau[:, chosen], verdicts[:, own]))
    return np.concatenate(pieces, axis=1)


def learn(rows: Table, draws: Any, used: Bools, rng: np.random.Generator) -> Network:
    """Train on equally many draws of each class, from the used rows."""
    count = min(_DRAWS_PER_ROW * int(used.sum()) // 2, _MOST_DRAWS_PER_CLASS)
    is_quasar = np.asarray(rows["is_quasar"])
    pools = (draws[:, used & (is_quasar == side)].reshape(len(INPUTS), -1) for side in (0, 1))
    inputs = np.concatenate(
        [pool.T[np.resize(rng.permutation(pool.shape[1]), count)] for pool in pools], dtype=float
    )
    objects = len(np.unique(rows["object_id"][used]))
    pipeline = fit_pipeline(inputs, np.arange(2 * count) >= count, objects, rng)
    return network_of(pipeline, inputs)


def fit_pipeline(inputs: Floats, is_quasar: Bools, objects: int, rng: np.random.Generator) -> Any:
    """Fit scikit-learn's scaler and perceptron to inputs of shape (draw, input)."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    perceptron = MLPClassifier(
        _LAYERS,
        activation="tanh",
        solver="lbfgs",
        alpha=_WEIGHT_PRECISION * len(inputs) / objects,
        max_iter=_ITERATIONS,
        random_state=int(rng.integers(2**31)),
    )
    # The last digits of the loss change no class, and cross-validation judges the result.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return make_pipeline(StandardScaler(), perceptron).fit(inputs, is_quasar)


def network_of(pipeline: Any, inputs: Floats) -> Network:
    """Return a fitted pipeline as plain numbers, with the scaling folded into the first layer."""
    scaler, perceptron = pipeline
    first = perceptron.coefs_[0] / scaler.scale_[:, None]
    weights = (first, *perceptron.coefs_[1:])
    biases = (perceptron.intercepts_[0] - scaler.mean_ @ first, *perceptron.intercepts_[1:])
    return Network(inputs.min(axis=0), inputs.max(axis=0), weights, biases)


def held_out(archives: Sequence[Archive], rows: Table, networks: Sequence[Network]) -> Floats:
    """Return each row's probability from the network that left its fold out."""
    pieces = []
    for number, archive in enumerate(archives):
        own = rows[rows["archive"] == number]
        choice = np.full(len(archive), -1)
        choice[own["row"]] = own["fold"]
        pieces.append(mean_probability(archive, networks, choice)[own["row"]])
    return np.concatenate(pieces)


def _several(archives: Any) -> list[Source]:
    is_one = isinstance(archives, str | os.PathLike | Archive) or not np.iterable(archives)
    if not (sources := [archives] if is_one else list(archives)):
        raise QuasarmixError("give at least one archive to train on")
    return sources
