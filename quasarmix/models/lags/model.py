"""The fit of lags as batches, archives and commands see it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from quasarmix.core.citation import Method
from quasarmix.core.compiled.ahead import Rehearsal
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.core.model import GENERAL_PLOTS, Option
from quasarmix.core.records import JobCurves, Record, Row
from quasarmix.inference import TINY_TIMES, restored_fit
from quasarmix.models.joint import BANDS, INSTRUMENT_COLUMN, WholeObjectModel, column_name
from .dataset import LagDataset
from .flags import AMBIGUOUS, NO_ECHO
from .publication import MEANINGS, MEANINGS_BY_PREFIX, lag_method
from .result import LagFit
from .settings import KINDS, TRANSFERS, LagSettings
from .simulate import simulate_lags
from .summary import OWN_PREFIXES, blank_columns_of_echo, rest_frame


def _pair_of_days(text: str) -> tuple[float, float]:
    try:
        lowest, highest = map(float, text.split(","))
    except ValueError:
        raise ValueError(f"{text!r} is not two numbers with a comma, such as -10,60") from None
    return lowest, highest


def _yes_or_no(text: str) -> bool:
    if text not in ("yes", "no"):
        raise ValueError(f"{text!r} is neither yes nor no")
    return text == "yes"


def _named_numbers(text: str) -> dict[str, float]:
    try:
        return {name: float(nm) for name, nm in (pair.split("=") for pair in text.split(","))}
    except ValueError:
        raise ValueError(f"{text!r} is not like fuv=136.7,opt=510") from None


class LagModel(WholeObjectModel):
    """It groups and reads an object's curves as a joint fit does."""

    name = "lags"
    subject = "fit of lags"
    settings_type = LagSettings
    fit_type = LagFit
    dataset_type = LagDataset
    plots = ("lags", *GENERAL_PLOTS)
    flags = ("not_converged", NO_ECHO, AMBIGUOUS)
    is_simultaneous = False
    options = (
        Option("kind", "The kind of lag.  [default: continuum]", metavar="|".join(KINDS)),
        Option(
            "lag_range",
            "The lags to search, in observed days.  [default: by the kind and the baseline]",
            parse=_pair_of_days,
            metavar="LO,HI",
        ),
        Option(
            "reference",
            "The curve that the others lag.  [default: the first, or a file's bluest band]",
            metavar="NAME",
        ),
        Option(
            "transfer",
            "The shape of the transfer functions.  [default: by the kind]",
            metavar="|".join(TRANSFERS),
        ),
        Option(
            "drift",
            "Whether delayed curves also vary slowly on their own.  [default: by the kind]",
            parse=_yes_or_no,
            metavar="yes|no",
        ),
        Option(
            "wavelengths",
            "For the power law of continuum lags.  [default: by the curves' names]",
            parse=_named_numbers,
            metavar="NAME=NM,...",
        ),
        BANDS,
        INSTRUMENT_COLUMN,
    )
    own_prefixes = OWN_PREFIXES
    meanings = MEANINGS
    meanings_by_prefix = MEANINGS_BY_PREFIX

    def _dataset_of(self, curves: JobCurves, settings: Any, remarks: Sequence[str]) -> LagDataset:
        try:
            return LagDataset.of(curves, settings)
        except TooFewEpochsError as error:
            # What was left out is the likeliest reason why a curve is missing.
            raise TooFewEpochsError("; ".join([*remarks, str(error)])) from None

    def columns(self, settings: Any) -> Row:
        """An object's own curves name its lags, so only those of chosen `bands` can be foreseen."""
        row = super().columns(settings)
        for band in settings.bands or ():
            if band != settings.reference:
                row |= blank_columns_of_echo(column_name(band))
        return row

    def check_fixed_columns(self, settings: Any) -> None:
        if not settings.bands:
            raise QuasarmixError(
                "every row must have the same columns, so name the curves whose lags are wanted, "
                "as in bands='g,r,i'"
            )

    def main_columns(self, names: Sequence[str]) -> list[str]:
        lags = [name for name in names if name.startswith("lag_") and f"{name}_lo" in names]
        observed = [name for name in lags if not name.endswith("_rest")]
        if len(observed) == 1:
            observed += [f"{observed[0]}_lo", f"{observed[0]}_hi"]
        return ["object_id", "band", "status", "n_used", *observed, "n_outliers", "flags"]

    def method(self, settings: Any, data_units: Collection[str]) -> Method:
        return lag_method(settings, data_units)

    def rest_frame(self, row: Mapping[str, Any], redshift: Any) -> Row:
        return rest_frame(row, redshift)

    def load(self) -> None:
        super().load()
        import_module(".problem", __package__)

    def rehearsals(self, settings: Any) -> list[Rehearsal]:
        curves = simulate_lags(dict.fromkeys("gr", TINY_TIMES), lag={"r": 30}, seed=0)
        settings = replace(settings, bands=None, reference=None, lag_range=None, wavelengths=())
        sampler, _, *others = self._rehearsals_on(
            list(curves.values()), settings, "the lag sampler"
        )
        return [sampler, *others]

    def from_record(self, record: Record, settings: Any) -> LagFit:
        dataset = LagDataset.restored(record, settings)
        # An archive gives every object the names that any has, with blanks where it lacks them.
        design = dataset.standard.design
        names = [*design.names, *settings.parameters]
        posterior = {name: record.posterior[name] for name in names}
        own_flags = {f"flags_{curve.suffix}" for curve in design.curves[1:]}
        row = {
            name: value
            for name, value in record.summary.items()
            if name in own_flags or not (name.startswith(OWN_PREFIXES) and _is_blank(value))
        }
        own = record._replace(summary=row, posterior=posterior)
        return restored_fit(LagFit, dataset, settings, own)


def _is_blank(value: object) -> bool:
    return value == "" or value != value
