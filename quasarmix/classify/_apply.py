"""A classifier applied to an archive."""

import numpy as np
from astropy.table import Table

from quasarmix.archive import Source, opened
from quasarmix.core.arguments import real_number
from quasarmix.core.files import PathLike
from ._conditions import warn_of_mismatch
from ._inputs import mean_probability, with_class_prior
from ._model import Classifier, load_classifier
from ._stream import NAMING_COLUMNS


def classify_archive(
    archive: Source, *, model: Classifier | PathLike | None = None, class_prior: float | None = None
) -> Table:
    """Return each row's probability of being a quasar, averaged over its posterior draws.

    Parameters
    ----------
    archive
        What `fit_batch` or a fit's ``save`` wrote: its path, or the open `Archive`.
    model
        A `Classifier` or its file. By default the built-in model, which knows quasars, constant
        stars and stars with periods up to a month, and takes slower variables for quasars.
    class_prior
        The share of quasars expected among the objects. By default the model's own: 0.5 for the
        built-in one.

    Returns
    -------
    astropy.table.Table
        ``object_id``, ``band``, ``status``, ``flags`` and ``p_quasar``, in the archive's order.
        ``p_quasar`` is NaN in a row that was not fitted.

    Warns
    -----
    QuasarmixWarning
        If the archive's prior, error model, jitter or unit is not what the model was trained on.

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
        warn_of_mismatch(source, classifier.trained_on)
        table = source.read_summary(NAMING_COLUMNS)
        choice = np.where(table["status"] == "ok", 0, -1)
        probability = mean_probability(source, [classifier._network], choice)
    table["p_quasar"] = with_class_prior(probability, share)
    return table
