"""The fit interface, and the report and ArviZ export that it gives to every result."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .arrays import Bools, Floats
from .chains import Posterior, outlier_threshold, posterior_interval
from .citation import Method, bibtex, methods_text
from .display import UNBROKEN, html_card, text_card, with_interval
from .exceptions import QuasarmixError
from .extras import import_extra
from .files import PathLike
from .records import Row
from .version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OUTLIERS_LISTED = 8


class Parameter(NamedTuple):
    """How to show one name of a fit's `posterior` or `derived`."""

    name: str
    symbol: str
    unit: str
    is_log: bool
    meaning: str
    #: Whether it describes the errors, so that error models cannot be compared in it.
    is_noise: bool = False
    #: Whether it is one of many, which plots of the chains leave out unless it is asked for.
    is_detail: bool = False
    #: Of shape (chain, draw); filled in for plots.
    draws: Any = None

    @property
    def label(self) -> str:
        return f"{self.symbol} ({self.unit})"


class Observations(NamedTuple):
    """The data of a fit. Each array has one value for each datum."""

    #: What a title calls them all, and the word for one of them.
    name: str
    noun: str
    #: The values that were fitted, and what else is known of them, by ArviZ's names.
    observed: Mapping[str, Floats]
    constants: Mapping[str, Floats]
    #: A datum is known by its time in days if there is one, and otherwise by its label.
    time: Floats | None = None
    labels: Any = None
    unit: str = ""


class Wording(NamedTuple):
    """A model's own part of a report."""

    title: str
    #: The parameters to tabulate, in order; those that the fit lacks are passed over.
    estimates: Sequence[str]
    #: What each flag means.
    explanations: Mapping[str, str] = {}
    #: Notes on the result, and on where the data came from.
    findings: Sequence[str] = ()
    provenance: Sequence[str] = ()
    #: How the numbers were found, for a fit without chains.
    method: str = ""
    #: What the flags together say of the main parameters.
    verdict: str = ""
    #: Notes without which a table of the estimates would mislead.
    footnotes: Sequence[str] = ()
    #: Those of the `estimates` whose intervals owe much to the prior.
    weakly_measured: Sequence[str] = ()


class Fit(ABC):
    """The result of any model.

    A subclass supplies the four abstract members, which are the only private ones that other
    packages may use. They begin with an underscore because users hold these objects, and whatever
    users see must be kept for ever.
    """

    _has_chains: ClassVar[bool] = True

    def __init__(
        self, settings: Any, posterior: Posterior, outlier_probability: Floats, row: Row
    ) -> None:
        self.settings = settings
        self.posterior = posterior
        self.outlier_probability = outlier_probability
        self._summary = dict(row)
        #: The release that made the fit. An archive sets that of a stored one.
        self._version = __version__

    @property
    @abstractmethod
    def _observations(self) -> Observations:
        """The data that were fitted."""

    @abstractmethod
    def _parameters(self) -> Iterable[Parameter]:
        """List every parameter that such a fit can have, in the order of a plot's panels."""

    @abstractmethod
    def _wording(self) -> Wording:
        """Return what a report says in this model's own words."""

    @abstractmethod
    def _refit(self, **changes: Any) -> "Fit":
        """Fit the same data again, with the same seed and some other settings."""

    @property
    def _outlier_threshold(self) -> float:
        """The probability above which a datum counts as an outlier."""
        return outlier_threshold(self.posterior)

    def _interval(self, name: str, draws: Floats) -> Iterable[float]:
        """Return the value that a report gives for a parameter, and its 68% interval."""
        return posterior_interval(name, draws).values()

    def _method(self) -> tuple[Method, str]:
        """Return how the fit was made, and the words for its data."""
        from .registry import model_of

        data = self._observations
        return model_of(self.settings).method(self.settings, [data.unit]), data.name

    @property
    def flags(self) -> tuple[str, ...]:
        """The names of the warnings that apply; printing the fit explains them."""
        return tuple(filter(None, self._summary["flags"].split(",")))

    @property
    def derived(self) -> Posterior:
        """Draws of quantities that follow from those in `posterior`."""
        return {}

    def summary(self) -> Row:
        """Return this fit's row of the summary table, as a flat dict."""
        # Dicts compare by identity first, so two are equal only if their NaNs are one object.
        row = self._summary
        return {name: value if value == value else math.nan for name, value in row.items()}

    def methods_text(self, *, latex: bool = False) -> str:
        """Return a paragraph for a paper, with the model, priors, options and version.

        Parameters
        ----------
        latex
            Write it in LaTeX, with a citation of the entry in `bibtex`.
        """
        method, data = self._method()
        return methods_text(method, data, self.settings, self._version, self._summary, latex=latex)

    def bibtex(self) -> str:
        """Return the BibTeX of the paper on the method, and of the version that made this fit."""
        return bibtex(self._version)

    def to_arviz(self) -> Any:
        """Return the fit as ArviZ data, which needs the ``arviz`` extra."""
        return inference_data(self, self.derived, None)

    def plot(self) -> "Figure":
        """Return the usual figure: `plots.overview`, `plots.shrinkage` or `plots.population`."""
        from quasarmix import plots
        from .registry import model_of

        kind = model_of(self.settings).plots[0]
        return getattr(plots, kind.replace("-", "_"))(self)

    def save(self, path: PathLike, *, check: Any = None, overwrite: bool = True) -> None:
        """Write an archive of this one fit, which `open_archive` reads.

        Parameters
        ----------
        path
            The HDF5 file. It appears only once it is whole.
        check
            The result of `cross_check`, to keep emcee's chains in the same file.
        overwrite
            Whether an earlier single fit at `path` may be replaced. No other file ever is.
        """
        from quasarmix.archive import save_fits

        save_fits([self], path, check=check, overwrite=overwrite)

    def __repr__(self) -> str:
        return text_card(*_report(self))

    def _repr_html_(self) -> str:
        return html_card(*_report(self))


def checked_fit(fit: object) -> Fit:
    """Return the caller's `fit`, if it is one."""
    if not isinstance(fit, Fit):
        raise QuasarmixError(
            "expected the result of fit_drw, fit_carma, fit_joint or fit_hierarchical, "
            f"not {type(fit).__name__}"
        )
    return fit


def version_of(fit: Fit) -> str:
    """Return the release that made the fit."""
    return fit._version


def with_version(fit: Fit, version: str) -> Fit:
    """Record which release made a stored fit."""
    fit._version = version
    return fit


def has_chains(fit: Fit) -> bool:
    """Whether the fit's draws come from chains, and not from an approximation."""
    return fit._has_chains


def outlier_threshold_of(fit: Fit) -> float:
    """Return the `outlier_probability` above which the fit's summary counts an outlier."""
    return fit._outlier_threshold


def outliers_of(fit: Fit) -> Bools:
    """Mark the data that the fit's summary counts as outliers."""
    return fit.outlier_probability > fit._outlier_threshold


def with_chains(fit: object) -> Fit:
    """Return the caller's `fit`, if its draws come from chains."""
    checked = checked_fit(fit)
    if not checked._has_chains:
        raise QuasarmixError(
            f"{checked._observations.name} is an estimate, which has no chains to plot or check; "
            "fit it with fit_drw, or without --method map"
        )
    return checked


def inference_data(fit: Fit, more_draws: Posterior, log_likelihood: Floats | None) -> Any:
    """Build ArviZ's container, whichever major version is installed."""
    arviz = import_extra("arviz", extra="arviz", requirement="arviz")
    data = fit._observations
    draws = fit.posterior | more_draws
    groups = {"posterior": draws, "observed_data": data.observed, "constant_data": data.constants}
    if log_likelihood is not None:
        groups["log_likelihood"] = dict.fromkeys(data.observed, log_likelihood)

    per_datum = [*data.observed, *data.constants]
    per_datum += [name for name in draws if draws[name].ndim > 2]
    dims = {name: [data.noun] for name in per_datum}
    if int(arviz.__version__.split(".")[0]) >= 1:
        return arviz.from_dict(groups, dims=dims)
    return arviz.from_dict(**groups, dims=dims)


def _report(fit: Fit) -> tuple[str, list[list[str]], list[str]]:
    """Return the title, the table of estimates and the notes."""
    wording = fit._wording()
    notes = [
        f"FLAG {flag}: {wording.explanations.get(flag, 'see the manual')}" for flag in fit.flags
    ]
    if not notes:
        notes.append("Flags: none")
    if wording.verdict:
        notes.insert(0, wording.verdict)
    if "theta" in fit.posterior:
        notes.append(_note_on_outliers(fit))
    notes += wording.findings
    notes.append(wording.method or _note_on_chains(fit))
    notes += wording.provenance
    return wording.title, _estimates(fit, wording.estimates), notes


class ReportedValue(NamedTuple):
    """One line of a report: a parameter's value and its 68% interval."""

    parameter: Parameter
    value: float
    lower: float
    upper: float


def reported_values(fit: Fit, names: Sequence[str]) -> list[ReportedValue]:
    """Return a line for each of `names` that the fit has."""
    draws = fit.posterior | fit.derived
    parameters = {parameter.name: parameter for parameter in fit._parameters()}
    return [
        ReportedValue(parameters[name], *fit._interval(name, draws[name]))
        for name in names
        if name in draws
    ]


def _estimates(fit: Fit, names: Sequence[str]) -> list[list[str]]:
    """Return the report's table, with a header."""
    rows = [["", "median" if fit._has_chains else "mode", "68% interval", "unit", ""]]
    for parameter, *numbers in reported_values(fit, names):
        value, interval = with_interval(*numbers)
        rows.append([parameter.name, value, interval, parameter.unit, parameter.meaning])
    if not fit._observations.unit:
        unit_column = rows[0].index("unit")
        for row in rows:
            del row[unit_column]
    return rows


def _note_on_chains(fit: Fit) -> str:
    settings = fit.settings
    row = fit.summary()
    return (
        f"Chains: {settings.chains} × {settings.draws} draws, R-hat {row['rhat']:.3f}, "
        f"ESS {row['ess']:.0f}, seed {settings.seed}"
    )


def _note_on_outliers(fit: Fit) -> str:
    """List the first few outliers by time or, if they have labels instead, the likeliest few."""
    data = fit._observations
    probability = fit.outlier_probability
    outliers = np.flatnonzero(outliers_of(fit))
    if not len(outliers):
        return "Outliers: none"

    if data.time is None:
        likeliest_first = outliers[np.argsort(-probability[outliers], kind="stable")]
        shown = likeliest_first[:_MOST_OUTLIERS_LISTED]
        lead = "labelled"
        entries = [f"{data.labels[i]} ({probability[i]:.0%})" for i in shown]
    else:
        shown = outliers[:_MOST_OUTLIERS_LISTED]
        lead = "at t ="
        entries = [f"{data.time[i]:.2f}{UNBROKEN}({probability[i]:.0%})" for i in shown]
    if len(outliers) > len(shown):
        entries.append("...")
    return f"Outliers: {len(outliers)}, {lead} {', '.join(entries)}"
