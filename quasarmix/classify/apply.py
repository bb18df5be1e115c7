"""A classifier applied to an archive."""

from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Sources, opened
from quasarmix.core.arguments import real_number
from quasarmix.core.arrays import Array, Ints
from quasarmix.core.files import PathLike
from .conditions import warn_of_mismatch
from .ensemble import Ensemble
from .inputs import Inputs, inputs_of
from .model import Classifier, format_version_of, load_classifier
from .stream import NAMING_COLUMNS
from .version_1 import mean_probability, with_class_prior

#: The ``other_kind`` of a row that is unlike anything in the training set.
UNFAMILIAR = "unfamiliar"
#: The ``class`` of a row whose curve is too poor to tell.
UNDECIDED = "undecided"
#: The columns that follow `NAMING_COLUMNS`.
CLASS_COLUMNS = ("p_quasar", "other_kind", "p_other", "class")

# No network was trained on a curve with so few nights.
_FEWEST_NIGHTS = 10
# With less sensitivity than this, a typical quasar would often show no slow variability.
_LEAST_SENSITIVITY = 10.0
# The class quasar needs this gain in ln likelihood over white noise.
_LEAST_GAIN_OF_QUASAR = 3.0
# This keeps a probability clear of zero, and a capped one clear of the prior after rounding.
_LEAST_PROBABILITY = 1e-9


def classify_archive(
    archive: Sources,
    *,
    model: Classifier | PathLike | None = None,
    class_prior: float | None = None,
    catalog: Any = None,
) -> Table:
    """Return each row's class, its probability of being a quasar, and the likeliest other kind.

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
        ``object_id``, ``band``, ``status``, ``flags``, ``p_quasar``, the likeliest ``other_kind``
        with its probability ``p_other``, and the ``class``, in the archive's order. The class is
        ``"quasar"``, the other kind, or ``"undecided"`` if the curve is too poor to tell. A curve
        with no evidence of slow variability is never of the class quasar.

        A row that was not fitted has NaN and no class. For one that is unlike anything in the
        training, ``other_kind`` is ``"unfamiliar"`` and ``p_quasar`` is only the class prior. A
        model of format version 1 gives ``p_quasar`` alone.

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
    with opened(archive) as source:
        table = source.read_summary(NAMING_COLUMNS)
        fitted = np.asarray(table["status"] == "ok")
        judge = Judge(source, model, class_prior, catalog)
        for name, column in judge.columns(np.flatnonzero(fitted)).items():
            missing = np.nan if column.dtype.kind == "f" else ""
            table[name] = np.full(len(table), missing, column.dtype)
            table[name][fitted] = column
    return table


class Judge:
    """A classifier that is ready for one archive. The options are those of `classify_archive`."""

    def __init__(
        self,
        archive: Archive,
        model: Classifier | PathLike | None,
        class_prior: float | None,
        catalog: Any,
    ) -> None:
        classifier = model if isinstance(model, Classifier) else load_classifier(model)
        self._predictor = classifier._predictor
        if class_prior is None:
            class_prior = classifier.class_prior
        self._class_prior = real_number("class_prior", class_prior, above=0, below=1)
        self._archive = archive
        self._catalog = catalog
        is_version_1 = not isinstance(self._predictor, Ensemble)
        #: The names of the columns that it gives.
        self.names = CLASS_COLUMNS[:1] if is_version_1 else CLASS_COLUMNS
        self._trained_on = classifier.trained_on
        self._units_met: set[str] = set()

    def columns(self, rows: Ints) -> dict[str, Array]:
        """Classify some fitted rows, which are positions in the archive in rising order."""
        predictor = self._predictor
        units = set(self._archive._summary_at(["unit"], rows)["unit"].tolist()) - self._units_met
        if units:
            self._units_met |= units
            only_unit = isinstance(predictor, Ensemble)
            warn_of_mismatch(self._archive, sorted(units), self._trained_on, only_unit=only_unit)

        if not isinstance(predictor, Ensemble):
            is_wanted = np.isin(np.arange(len(self._archive)), rows)
            at_even_odds = mean_probability(self._archive, predictor, is_wanted)[rows]
            return {"p_quasar": with_class_prior(at_even_odds, self._class_prior)}

        seeks = not _is_version_2(predictor)
        inputs = inputs_of(
            self._archive, rows, predictor.columns, self._catalog, seeks_short_periods=seeks
        )
        return classes_of(predictor, inputs, self._class_prior)


def classes_of(ensemble: Ensemble, inputs: Inputs, class_prior: float) -> dict[str, Array]:
    """Return the `CLASS_COLUMNS` of rows among which quasars have the share `class_prior`."""
    from quasarmix.signals import has_slow_variability, is_clearly_variable

    probability, is_familiar = ensemble.predict(inputs.of_networks(ensemble.n_traits))
    traits = inputs.by_name()
    varies_slowly = has_slow_variability(traits)
    would_be_quasar = probability[:, 0] > 0.5
    if not _is_version_2(ensemble):
        # Without slow variability, a curve cannot raise the odds of a quasar above the prior's.
        is_capped = would_be_quasar & ~varies_slowly
        probability[is_capped, 1:] += _LEAST_PROBABILITY
        probability[is_capped, 0] = probability[is_capped, 1:].sum(axis=1) * (
            1 - _LEAST_PROBABILITY
        )

    # Bayes' rule takes the probabilities from even odds of a quasar to the class prior.
    other_kinds = np.array(ensemble.kinds[1:])
    probability *= np.append(class_prior, np.full(len(other_kinds), 1 - class_prior))
    probability /= probability.sum(axis=1, keepdims=True)
    p_quasar = np.where(is_familiar, probability[:, 0], class_prior)
    p_others = probability[:, 1:]
    other_kind = np.where(is_familiar, other_kinds[p_others.argmax(axis=1)], UNFAMILIAR)

    could_hide_quasar = (traits["sensitivity"] < _LEAST_SENSITIVITY) & ~is_clearly_variable(traits)
    is_undecided = ~is_familiar | (traits["nights"] < _FEWEST_NIGHTS) | could_hide_quasar
    is_weak = ~has_slow_variability(traits, _LEAST_GAIN_OF_QUASAR)
    is_undecided |= is_weak & (would_be_quasar | (p_quasar > 0.5))
    return {
        "p_quasar": p_quasar,
        "other_kind": other_kind,
        "p_other": np.where(is_familiar, p_others.max(axis=1), np.nan),
        "class": np.select([is_undecided, p_quasar > 0.5], [UNDECIDED, "quasar"], other_kind),
    }


def _is_version_2(ensemble: Ensemble) -> bool:
    return format_version_of(ensemble) == 2
