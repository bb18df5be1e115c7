"""A classifier applied to an archive."""

from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Sources, opened
from quasarmix.core.arguments import real_number
from quasarmix.core.arrays import Floats
from quasarmix.core.files import PathLike
from .conditions import warn_of_mismatch
from .ensemble import Ensemble
from .inputs import inputs_of, with_class_prior
from .model import Classifier, load_classifier
from .stream import NAMING_COLUMNS
from .version_1 import mean_probability

UNFAMILIAR = "unfamiliar"
#: The columns that follow `NAMING_COLUMNS`.
CLASS_COLUMNS = ("p_quasar", "other_kind", "p_other")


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
    share = classifier.class_prior if class_prior is None else class_prior
    share = real_number("class_prior", share, above=0, below=1)
    with opened(archive) as source:
        table, judge = source.read_summary(NAMING_COLUMNS), classifier._judge
        fitted = np.asarray(table["status"] == "ok")
        warn_of_mismatch(source, classifier.trained_on, only_unit=isinstance(judge, Ensemble))
        if not isinstance(judge, Ensemble):
            table["p_quasar"] = with_class_prior(mean_probability(source, judge, fitted), share)
            return table
        inputs = inputs_of(source, np.flatnonzero(fitted), judge.columns, catalog)
    for name, column in zip(CLASS_COLUMNS, classes_of(judge, inputs, share), strict=True):
        table[name] = np.full(len(table), np.nan if column.dtype.kind == "f" else "", column.dtype)
        table[name][fitted] = column
    return table


def classes_of(judge: Ensemble, inputs: Floats, class_prior: float) -> tuple[Any, Any, Any]:
    """Return the `CLASS_COLUMNS`."""
    probability, is_familiar = judge.judge(inputs)
    probability *= np.append(class_prior, np.full(len(judge.kinds) - 1, 1 - class_prior))
    probability /= probability.sum(axis=1, keepdims=True)
    kind = np.array(judge.kinds[1:])[probability[:, 1:].argmax(axis=1)]
    return (
        np.where(is_familiar, probability[:, 0], class_prior),
        np.where(is_familiar, kind, UNFAMILIAR),
        np.where(is_familiar, probability[:, 1:].max(axis=1), np.nan),
    )
