"""The light curves of one fit, as the pipeline and the record see them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, Floats, Ints
from quasarmix.core.chains import Posterior, Run
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.core.records import Record, Row
from quasarmix.lightcurve import LightCurve, describe_dropped, label
from quasarmix.processes import Problem, Sampler
from .settings import CurveSettings
from .stored_curve import curve_details, restored_curve
from .summary import blank_row, sampled_columns

if TYPE_CHECKING:
    from quasarmix.signals import Evidence
    from .judge import Weighing


class StoredCurves(NamedTuple):
    """What a record needs, beside the epochs, to tell a dataset's curves apart and restore them."""

    #: Arrays with a value for each epoch.
    arrays: Mapping[str, Array]
    details: dict[str, Any]


class Dataset(ABC):
    """The curves that are fitted together, and all that depends on how they are combined.

    `OneCurve` is the plain case. A model that combines several curves has a subclass of its own.
    """

    #: The curves, each of one band and instrument. Each is corrected and tested on its own.
    curves: tuple[LightCurve, ...]
    #: Every epoch as it was measured, in order of time, with the ID and band of the fit's row.
    whole: LightCurve

    @classmethod
    @abstractmethod
    def of(cls, curves: Sequence[LightCurve], settings: Any) -> Self:
        """Combine curves, or raise `QuasarmixError`."""

    @property
    @abstractmethod
    def in_curve(self) -> Ints:
        """For each epoch of `whole`, the place of its curve in `curves`."""

    @abstractmethod
    def problem(self, settings: Any) -> Problem:
        """Restate the fit in the kernels' units."""

    @abstractmethod
    def weigh(
        self,
        problem: Any,
        settings: Any,
        first_look: "Evidence",
        sampler: Any,
        posterior: Posterior,
        row: Row,
    ) -> "Weighing":
        """Weigh the evidence behind the flags, once the chains have given `posterior` and `row`.

        `first_look` is the evidence of the problem's curve, which was weighed before sampling.
        """

    @classmethod
    @abstractmethod
    def blank_row(cls, settings: Any, curves: Sequence[LightCurve]) -> Row:
        """Return the columns after `first_columns`, NaN for results. There may be no curves."""

    @abstractmethod
    def noise_variance(self, posterior: Posterior) -> Floats:
        """Return the variance of each epoch of `light_curve`, with the median jitter."""

    @abstractmethod
    def stored(self) -> StoredCurves:
        """Return the dataset's own part of a record."""

    @classmethod
    @abstractmethod
    def restored_curves(cls, record: Record) -> list[LightCurve]:
        """Return the `curves` of a record that has its epochs."""

    @classmethod
    def restored(cls, record: Record, settings: Any) -> Self:
        """Return the dataset of a record that has its epochs."""
        return cls.of(cls.restored_curves(record), settings)

    def with_curves(self, curves: Sequence[LightCurve], settings: Any) -> Self:
        """Combine other epochs of the same curves, such as their nightly means, in the same way."""
        return self.of(curves, settings)

    def check(self, min_epochs: int) -> None:
        """Refuse a dataset that has too few epochs, or all at one time."""
        check_curve(self.whole, min_epochs)

    @property
    def visits(self) -> LightCurve:
        """`whole`, with the times at which its epochs count as taken when evidence is weighed."""
        return self.whole

    def monitored(self, settings: Any) -> list[str]:
        """Return the parameters whose chains must converge."""
        return [name for name in settings.process.names if name != "mu"]

    def sampled_columns(self, settings: Any, run: Run, outlier_probability: Floats) -> Row:
        """Return the summary's columns that chains give."""
        return sampled_columns(settings, run, outlier_probability)

    def judged(
        self, problem: Any, settings: Any, first_look: "Evidence", sampler: Any, run: Run, row: Row
    ) -> Row:
        """Return a fit's `row` with its evidence, its flags and its `own_columns`."""
        from .judge import judged

        weighing = self.weigh(problem, settings, first_look, sampler, run.posterior, row)
        row = judged(row, self.visits, weighing, converged=run.converged)
        return row | self.own_columns(run.posterior)

    def own_columns(self, posterior: Posterior) -> Row:
        """Return the summary's columns that only this kind of dataset has."""
        return {}

    def remarks(self) -> list[str]:
        """Return any doubts that the curves can be combined in this way."""
        return []

    def light_curve(self, posterior: Posterior) -> LightCurve:
        """Return the fit's ``light_curve``, which has every epoch on one scale."""
        return self.whole


class OneCurve(Dataset):
    """One band of one object."""

    def __init__(self, lc: LightCurve) -> None:
        self.curves = (lc,)
        self.whole = lc

    @classmethod
    def of(cls, curves: Sequence[LightCurve], settings: CurveSettings) -> Self:
        lc = curves[0]
        if not isinstance(lc, LightCurve):
            raise QuasarmixError(
                f"expected a LightCurve, not {type(lc).__name__}; make one with "
                "read_light_curve(file or table) or LightCurve(time, value, error)"
            )
        # A copy, so that renaming the caller's curve cannot leave the fit at odds with its summary.
        return cls(replaced(lc))

    @property
    def in_curve(self) -> Ints:
        return np.zeros(len(self.whole), dtype=np.int64)

    def problem(self, settings: CurveSettings) -> Problem:
        return settings.process.problem(self.whole, settings)

    def weigh(
        self,
        problem: Problem,
        settings: CurveSettings,
        first_look: "Evidence",
        sampler: Sampler,
        posterior: Posterior,
        row: Row,
    ) -> "Weighing":
        from .judge import weigh_one_curve

        return weigh_one_curve(problem, first_look, row, sampler.favoured_draws)

    @classmethod
    def blank_row(cls, settings: CurveSettings, curves: Sequence[LightCurve]) -> Row:
        return blank_row(settings, curves[0] if curves else None)

    def noise_variance(self, posterior: Posterior) -> Floats:
        jitter = np.median(posterior.get("jitter", 0.0))
        return self.whole.error**2 + jitter**2

    def stored(self) -> StoredCurves:
        return StoredCurves({}, curve_details(self.whole))

    @classmethod
    def restored_curves(cls, record: Record) -> list[LightCurve]:
        return [restored_curve(record.data, record.details, record.summary)]


def check_curve(lc: LightCurve, min_epochs: int) -> None:
    """Refuse a curve that has too few epochs, or all at one time."""
    if len(lc) >= min_epochs and lc.baseline > 0:
        return
    name = f"{lc.origin.source} ({label(lc)})" if lc.origin.source else f"light curve {label(lc)}"
    if len(lc) >= min_epochs:
        raise QuasarmixError(f"{name}: all {len(lc)} epochs are at one time, {lc.time[0]:g}")
    usable = f"{len(lc)} usable epochs"
    if lc.dropped:
        usable += f" after dropping {lc.n_dropped} ({describe_dropped(lc.dropped)})"
    raise TooFewEpochsError(
        f"{name}: {usable}, fewer than the {min_epochs} required (min_epochs, --min-epochs)"
    )
