"""A classifier applied to an archive."""

from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from quasarmix.archive import Sources, opened
from quasarmix.core.arguments import real_number
from quasarmix.core.arrays import Floats
from quasarmix.core.files import PathLike
from .conditions import warn_of_mismatch
from .ensemble import Ensemble
from .inputs import inputs_of
from .model import Classifier, load_classifier
from .stream import NAMING_COLUMNS
from .version_1 import mean_probability, with_class_prior

#: The ``other_kind`` of a row that is unlike anything in the training set.
UNFAMILIAR = "unfamiliar"


class Classes(NamedTuple):
    """A classifier's answers, as arrays with one element for each row."""

    p_quasar: Floats
    #: The name of the likeliest kind that is not a quasar.
    other_kind: Any
    p_other: Floats


#: The columns that follow `NAMING_COLUMNS`.
CLASS_COLUMNS = Classes._fields


def classify_archive(
    archive: Sources,
    *,
    model: Classifier | PathLike | None = None,
    class_prior: float | None = None,
    catalog: Any = None,
) -> Table:
    """Return each row's probability of being a quasar, and the likeliest other kind.

    Each curve is judged from its epochs in the archive, so the options of the fit do not matter.

    Parameters
    ----------
    archive
        What `fit_batch` or a fit's ``save`` wrote: its path, the open `Archive`, or a list.
    model
        A `Classifier` or its file. By default the built-in model.
    class_prior
        The share of quasars expected among the objects. By default the model's own: 0.5 for the
        built-in one.
    catalog
        A file or table with ``object_id`` and the model's `Classifier.columns`, unless the
        archive's summary has them.

    Returns
    -------
    astropy.table.Table
        ``object_id``, ``band``, ``status``, ``flags``, ``p_quasar``, and the likeliest
        ``other_kind`` with its probability ``p_other``, in the archive's order. A row that was not
        fitted has NaN. For one that is unlike anything in the training, ``other_kind`` is
        ``"unfamiliar"`` and ``p_quasar`` is only the class prior. A model of format version 1
        gives ``p_quasar`` alone.

    Warns
    -----
    QuasarmixWarning
        If the archive's unit is not what the model was trained on or, for a model of format
        version 1, its prior, error model or jitter.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "one.h5"
    >>> qm.fit_drw(qm.read_light_curve(qm.example_path("quasar.csv")), seed=1).save(path)
    >>> print(classify_archive(path)["p_quasar"][0] > 0.9)
    True
    """
    classifier = model if isinstance(model, Classifier) else load_classifier(model)
    predictor = classifier._predictor
    if class_prior is None:
        class_prior = classifier.class_prior
    class_prior = real_number("class_prior", class_prior, above=0, below=1)

    with opened(archive) as source:
        table = source.read_summary(NAMING_COLUMNS)
        fitted = np.asarray(table["status"] == "ok")
        warn_of_mismatch(source, classifier.trained_on, only_unit=isinstance(predictor, Ensemble))
        if not isinstance(predictor, Ensemble):  # format version 1
            at_even_odds = mean_probability(source, predictor, fitted)
            table["p_quasar"] = with_class_prior(at_even_odds, class_prior)
            return table
        inputs = inputs_of(source, np.flatnonzero(fitted), predictor.columns, catalog)

    classes = classes_of(predictor, inputs, class_prior)
    for name, column in classes._asdict().items():
        missing = np.nan if column.dtype.kind == "f" else ""
        table[name] = np.full(len(table), missing, column.dtype)
        table[name][fitted] = column
    return table


def classes_of(ensemble: Ensemble, inputs: Floats, class_prior: float) -> Classes:
    """Classify rows of inputs, among which quasars are expected with the share `class_prior`."""
    probability, is_familiar = ensemble.predict(inputs)

    # Bayes' rule takes the probabilities from even odds of a quasar to the class prior.
    other_kinds = np.array(ensemble.kinds[1:])
    probability *= np.append(class_prior, np.full(len(other_kinds), 1 - class_prior))
    probability /= probability.sum(axis=1, keepdims=True)

    p_quasar = probability[:, 0]
    p_others = probability[:, 1:]
    return Classes(
        p_quasar=np.where(is_familiar, p_quasar, class_prior),
        other_kind=np.where(is_familiar, other_kinds[p_others.argmax(axis=1)], UNFAMILIAR),
        p_other=np.where(is_familiar, p_others.max(axis=1), np.nan),
    )
