"""The model interface: all that batches, archives and commands know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .arrays import Ints
from .exceptions import QuasarmixError, TooFewEpochsError
from .fit import Fit
from .records import Entry, Job, JobCurves, Record, Rejected, Row, first_columns


class PlaceInInputs(NamedTuple):
    """What a record says of where its epochs are, which changes when an input is moved."""

    #: Its data ``row``.
    rows: Ints
    #: Those of its details that name inputs, beyond the ones that a batch records itself.
    details: Mapping[str, Any] = {}


class Model(ABC):
    """A kind of fit that an archive can hold. Importing one must not import numba."""

    #: Archives store this, so it can never change.
    name: ClassVar[str]
    #: What messages call one of its fits, such as "light-curve fit".
    subject: ClassVar[str]
    #: A subclass of `RobustSettings`.
    settings_type: ClassVar[Any]

    @abstractmethod
    def to_record(self, fit: Any) -> Record:
        """Return all that restores `fit` but its settings."""

    @abstractmethod
    def from_record(self, record: Record, settings: Any) -> Fit:
        """Reverse `to_record`."""


class CurveModel(Model):
    """A model of light curves, which a batch can run."""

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

    def compile(self, settings: Any) -> None:
        """Fill the cache of compiled code, so that a batch's workers do not each compile."""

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
