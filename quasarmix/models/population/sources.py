"""What a population is fitted to: archives of light curves, or earlier population fits."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, opened
from quasarmix.core.arrays import Array, Floats, Ints
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit
from quasarmix.core.registry import require_simultaneous
from .kernels.layout import FIRST_LN_AMPLITUDE, LAST_LN_AMPLITUDE, LN_SIGMA, LN_TAU
from .result import PopulationFit
from .sample import POWERS, Surface


class EarlierPopulation:
    """A population fit that is read like an archive's summary, and has its likelihoods ready."""

    def __init__(self, fit: PopulationFit, path: str) -> None:
        self.fit = fit
        self.path = path
        sample = fit._sample
        self._columns: dict[str, Array] = {
            "object_id": fit.labels,
            "band": sample.bands,
            "status": np.full(len(sample), "ok"),
            **(sample.columns or _columns_of_older_fit(fit)),
        }

    def __len__(self) -> int:
        return len(self.fit.labels)

    def read_summary(
        self, columns: Sequence[str] | None = None, *, rows: slice = slice(None)
    ) -> Table:
        return self._summary_at(columns, rows)

    def _summary_at(self, columns: Sequence[str] | None, rows: Any) -> Table:
        names = self._columns if columns is None else columns
        return Table({name: self._columns[name][rows] for name in names})

    def surfaces(self, rows: Ints) -> Surface:
        """Return copies of some curves' tables, each in the unit of its own light curve."""
        curves = self.fit._sample.curves
        surfaces = Surface._make(getattr(curves, name)[rows] for name in Surface._fields)
        shift_ln_sigma(surfaces, -self.fit._sample.unit_shift[rows])
        return surfaces


PopulationSource: TypeAlias = Archive | EarlierPopulation


def shift_ln_sigma(surfaces: Surface, shift: Floats) -> None:
    """Move stacked tables along ln σ, in place."""
    surfaces.box[:, FIRST_LN_AMPLITUDE] += shift
    surfaces.box[:, LAST_LN_AMPLITUDE] += shift
    surfaces.estimate[:, LN_SIGMA] += shift


@contextmanager
def opened_sources(given: Any, purpose: str = "a population") -> Iterator[list[PopulationSource]]:
    """Open one source or a list of them. An archive that the caller opened stays open."""
    with ExitStack() as stack:
        listed = given if isinstance(given, list | tuple) and given else [given]
        yield [_opened_source(source, stack, purpose) for source in listed]


def _opened_source(source: Any, stack: ExitStack, purpose: str) -> PopulationSource:
    if isinstance(source, PopulationFit):
        return EarlierPopulation(source, "the earlier fit")
    if isinstance(source, Fit):
        raise QuasarmixError(
            f"{purpose} needs an archive of light curves, or a population that was fitted by their "
            f"likelihoods, not a {type(source).__name__}"
        )
    archive = source if isinstance(source, Archive) else stack.enter_context(Archive(source))
    if archive.model == "hierarchical" and isinstance(fit := next(iter(archive)), PopulationFit):
        return EarlierPopulation(fit, str(archive.path))
    stack.enter_context(opened(archive))  # which refuses any other hierarchical fit
    require_simultaneous(archive.settings, f"{archive.path}: {purpose}")
    return archive


def archives_of(fit: PopulationFit, advice: str) -> list[str]:
    """Return the paths of the archives that have the fit's epochs, or say how to give them."""
    paths = list(fit._sample.archives)
    if not paths:
        raise QuasarmixError(f"this fit does not record which archives it was made from; {advice}")
    for path in paths:
        if not Path(path).exists():
            raise QuasarmixError(
                f"the fit was made from {path}, which is no longer there; {advice}"
            )
    return paths


def _columns_of_older_fit(fit: PopulationFit) -> dict[str, Array]:
    """Return what can be known of the curves of a fit whose file did not keep their columns."""
    sample = fit._sample
    curves = sample.curves
    observed = curves.alone + curves.frame_shift
    columns = {"flags": np.full(len(sample), ""), "unit": np.full(len(sample), "")}
    for quantity, powers in POWERS.items():
        median = np.exp(observed @ powers)
        error = fit.error if quantity == sample.quantity else np.full(len(sample), np.nan)
        columns[quantity] = median
        columns[f"{quantity}_lo"] = median * np.exp(-error)
        columns[f"{quantity}_hi"] = median * np.exp(error)
    if sample.is_rest_frame:
        columns["redshift"] = np.expm1(curves.frame_shift[:, LN_TAU])
    return dict(zip(fit.covariate_names, fit.covariates.T, strict=True)) | columns
