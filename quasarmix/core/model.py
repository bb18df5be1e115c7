"""The model interface: all that batches, archives and commands know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .arrays import Ints
from .citation import Method
from .compiled.ahead import Rehearsal
from .exceptions import QuasarmixError, TooFewEpochsError
from .fit import Fit
from .records import Entry, Job, JobCurves, Record, Rejected, Row, first_columns
from .units import Meaning


class PlaceInInputs(NamedTuple):
    """What a record says of where its epochs are, which changes when an input is moved."""

    #: Its data ``row``.
    rows: Ints
    #: The record's details that name inputs, beyond the ones that a batch records itself.
    details: Mapping[str, Any] = {}


class StoredAs(NamedTuple):
    """See `Model.stored_as`."""

    name: str
    column: str


class Option(NamedTuple):
    """An option that only one model has. It is a field of its settings, or a reading option."""

    #: Its name in Python. The command line has ``--reference-band`` for ``reference_band``.
    name: str
    #: What ``--help`` says of it.
    help: str
    #: Turns the command line's text into its value.
    parse: Callable[[str], Any] = str
    metavar: str | None = None
    #: Whether the command line sets it by ``--set-prior NAME=VALUE``, and has no flag for it.
    is_of_prior: bool = False


#: The kinds of plot that any fit has. Each names a function of `quasarmix.plots`.
GENERAL_PLOTS = ("outlier-probability", "corner", "trace", "autocorrelation", "error-models")


_ENDS_OF_INTERVAL = {"_lo": "16% point of", "_hi": "84% point of"}
_COLUMNS_OF_ANY_MODEL = {
    "object_id": Meaning("name of the object"),
    "band": Meaning("band"),
    "status": Meaning("ok if the object was fitted"),
    "message": Meaning("why there is no fit, or a warning about the input"),
    "flags": Meaning("warnings about the fit, separated by commas"),
    "n_used": Meaning("number of data that were fitted"),
    "n_dropped": Meaning("number of rows that were left out"),
    "n_outliers": Meaning("number of outliers"),
    "rhat": Meaning("worst R-hat of the chains"),
    "ess": Meaning("smallest effective sample size"),
    "thin": Meaning("sweeps for each kept draw"),
    "theta": Meaning("share of outliers"),
    "nu": Meaning("degrees of freedom of Student's t"),
    "columns": Meaning("columns of the input that were read"),
    "dropped": Meaning("rows that were left out, by reason"),
}


class Model(ABC):
    """A kind of fit that an archive can hold. Importing one must not import numba."""

    #: Users choose the model by this, and archives store it, so it can never change.
    name: ClassVar[str]
    #: What messages call one of its fits, such as "light-curve fit".
    subject: ClassVar[str]
    #: A subclass of `RobustSettings`, which no other model has.
    settings_type: ClassVar[Any]
    #: The kinds of plot of its fits. The first is the one that ``fit.plot()`` draws.
    plots: ClassVar[tuple[str, ...]] = GENERAL_PLOTS
    #: The flags by which the rows of its archives can be selected.
    flags: ClassVar[tuple[str, ...]] = ("not_converged",)
    #: Set only by a model whose archives were released under another model's name: that name,
    #: and a column of the summary that tells them from the other model's archives.
    stored_as: ClassVar[StoredAs | None] = None

    @property
    def stored_name(self) -> str:
        """The name of the model in its archives."""
        return self.stored_as.name if self.stored_as else self.name

    def main_columns(self, names: Sequence[str]) -> list[str]:
        """Return those of a summary's columns that a preview has room for."""
        return [name for name in names if not name.endswith(("_lo", "_hi"))]

    def main_columns_with(self, names: Sequence[str], more: Sequence[str]) -> list[str]:
        """Return the `main_columns`, of which the lesser ones make room for any `more`."""
        main = self.main_columns(names)
        if not more:
            return main
        kept = [name for name in main if name not in ("status", "sf_inf", "n_outliers", "flags")]
        added = [name for name in more if name in names]
        return list(dict.fromkeys([*kept, *added, "flags"]))

    def meaning_of(self, name: str) -> Meaning | None:
        """Describe a summary's column, a parameter, or a record's array such as ``data/time``.

        A catalogue's column has no description.
        """
        for suffix, words in _ENDS_OF_INTERVAL.items():
            stem = name.removesuffix(suffix)
            if stem != name and (meaning := self.meaning_of(stem)):
                return meaning._replace(description=f"{words} {stem}")
        return self.own_meaning(name) or _COLUMNS_OF_ANY_MODEL.get(name)

    def own_meaning(self, name: str) -> Meaning | None:
        """Describe a name that is particular to this model, and is not the end of an interval."""
        return None

    def method(self, settings: Any, data_units: Collection[str]) -> Method:
        """Say in a paper's words how data in these units are fitted."""
        return Method(f"the model {self.name}", [settings.errors_in_words("measurement")])

    @abstractmethod
    def to_record(self, fit: Any) -> Record:
        """Return all that restores `fit` but its settings."""

    @abstractmethod
    def from_record(self, record: Record, settings: Any) -> Fit:
        """Reverse `to_record`."""


class CurveModel(Model):
    """A model of light curves, which a batch can run."""

    #: The options that it adds to commands, `fit_batch` and `RowFitter`.
    options: ClassVar[tuple[Option, ...]] = ()
    #: A true-or-false option that chooses it, as another way to say ``model=name``.
    switch: ClassVar[Option | None] = None
    #: If true, a job is all the curves that have one ID, from whichever inputs, and their
    #: instruments are kept apart. Otherwise the epochs of one ID and band make one curve.
    fits_whole_objects: ClassVar[bool] = False
    #: Whether its fits have the table ``intercalibrated()``, which ``--export`` writes.
    intercalibrates: ClassVar[bool] = False
    #: Whether a fit's epochs make one light curve, once they are on one scale.
    is_simultaneous: ClassVar[bool] = True
    #: How the names of those columns begin that an object may have or lack, by its data.
    own_prefixes: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def fit(self, job: Job, settings: Any, rng: np.random.Generator) -> Fit:
        """Fit a job, drawing all random numbers from `rng`, or raise `QuasarmixError`."""

    @abstractmethod
    def blank_row(self, settings: Any, curves: JobCurves) -> Row:
        """Return the columns after `first_columns`, NaN for results. There may be no curves."""

    def jobs(self, entries: Iterable[Entry], settings: Any) -> Iterator[Job | Rejected]:
        """Group neighbouring curves into jobs. By default each curve is one."""
        for each in entries:
            yield each if isinstance(each, Rejected) else Job(each.object_id, each.band, [each])

    def stored_curves(self, record: Record, settings: Any) -> JobCurves:
        """Return the curves of a record that has its epochs, for an update to add to."""
        return ()

    def place_in_inputs(self, job: Job, settings: Any) -> PlaceInInputs:
        """Return what a record of this job would say of its inputs, without fitting it."""
        return PlaceInInputs(job.curves[0].rows)

    def rest_frame(self, row: Mapping[str, Any], redshift: Any) -> Row:
        """Return the columns that a redshift adds to a row, or to a table of arrays."""
        return {"redshift": redshift}

    def load(self) -> None:
        """Get a worker's slow imports over with. As a task, it also shows the worker alive."""

    def rehearsals(self, settings: Any) -> list[Rehearsal]:
        """Return tiny tasks that compile a fit's kernels side by side. Do not import numba."""
        return []

    def fit_or_row(self, job: Job | Rejected, settings: Any, rng: np.random.Generator) -> Fit | Row:
        """Return the fit, or the row that says why there is none."""
        if isinstance(job, Rejected):
            return self.unfitted_row(settings, job, job.status, job.message)
        try:
            return self.fit(job, settings, rng)
        except QuasarmixError as error:
            status = "too_few_points" if isinstance(error, TooFewEpochsError) else "failed"
            return self.unfitted_row(settings, job, status, str(error))

    def unfitted_row(self, settings: Any, job: Job | Rejected, status: str, message: str) -> Row:
        """Return a row that has every column, and no result."""
        blank = self.blank_row(settings, job.curves if isinstance(job, Job) else ())
        return first_columns(job.object_id, job.band, status, message) | blank

    def columns(self, settings: Any) -> Row:
        """Return a row that shows only the names and types of the columns."""
        return first_columns("", "") | self.blank_row(settings, ())

    def check_fixed_columns(self, settings: Any) -> None:
        """Refuse settings under which `columns` would lack the main results."""
