"""The likelihood tables of many curves: made from their stored epochs, or taken from a fit."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.core.progress import Progress
from quasarmix.core.threads import thread_count
from quasarmix.inference import CurveFit
from quasarmix.mixture import OutlierPrior
from .sample import Surface
from .sources import EarlierPopulation, PopulationSource

if TYPE_CHECKING:
    from .resampling import StoredCurve

# So many curves are in memory at a time.
_CURVES_AT_ONCE = 64
# The law of the outlying epochs is learned from at most this many curves.
_CURVES_FOR_OUTLIERS = 400


def likelihoods_of(
    sources: Sequence[PopulationSource], summary: Table, seed: Any, progress: bool
) -> tuple[Surface, str]:
    """Return the rows' surfaces, stacked along a first axis, and their outliers' law in words."""
    stack = _Stack(len(summary))
    laws = []
    is_new = np.ones(len(summary), dtype=bool)
    for number, source in enumerate(sources):
        is_own = np.asarray(summary["_archive"] == number)
        if isinstance(source, EarlierPopulation) and is_own.any():
            surfaces = source.surfaces(np.asarray(summary["_row"][is_own]))
            laws.append(source.fit.summary().get("outlying_epochs", ""))
            if is_own.all():
                return surfaces, laws[0]
            stack.put(np.flatnonzero(is_own), surfaces)
            is_new &= ~is_own

    if is_new.any():
        new = summary[is_new]
        outliers = learned_outliers(stored_curves(sources, new[:: outlier_stride(len(new))]), seed)
        tables = _tabulated(stored_curves(sources, new), outliers, seed)
        with Progress("likelihoods", len(new), shown=progress, unit="curves") as bar:
            for row, surface in zip(np.flatnonzero(is_new), tables, strict=True):
                stack.put([row], Surface._make(field[None] for field in surface))
                bar.advance(1)
        if any(isinstance(each, Archive) and "theta" in each.parameters for each in sources):
            laws.append(_describe(outliers["outlier_prior"]))
    return stack.surfaces(), "; ".join(dict.fromkeys(filter(None, laws)))


def likelihoods_of_curves(curves: Sequence["StoredCurve"], seed: int) -> Surface:
    """Return the stacked surfaces of curves that are in memory."""
    outliers = learned_outliers(curves[:: outlier_stride(len(curves))], seed)
    return Surface._make(map(np.array, zip(*_tabulated(curves, outliers, seed), strict=True)))


def outlier_stride(count: int) -> int:
    """Return the step between those of `count` curves from which the outliers' law is learned."""
    return math.ceil(count / _CURVES_FOR_OUTLIERS)


def learned_outliers(curves: Iterable["StoredCurve"], seed: Any) -> dict[str, Any]:
    """Return the law of the outlying epochs that the curves share, as options of a fit."""
    from .shared_outliers import outlier_log_likelihood, shared_outliers

    return shared_outliers(list(_in_threads(partial(outlier_log_likelihood, seed=seed), curves)))


def stored_fits(
    sources: Sequence[PopulationSource], summary: Table
) -> Iterator[tuple[str, CurveFit]]:
    """Yield the archive's path and the fit of each row, in the rows' order."""
    for number, source in enumerate(sources):
        rows = summary["_row"][summary["_archive"] == number]
        if isinstance(source, Archive) and len(rows):
            for fit in source._fits_at(rows):
                yield str(source.path), fit


def stored_curves(sources: Sequence[PopulationSource], summary: Table) -> Iterator["StoredCurve"]:
    """Yield what `resampled` needs of each of the `stored_fits`."""
    from .resampling import StoredCurve

    for path, fit in stored_fits(sources, summary):
        yield StoredCurve.of(fit, path)


def check_epochs(sources: Sequence[PopulationSource], advice: str) -> None:
    """Refuse an archive that has no epochs."""
    for source in sources:
        if isinstance(source, Archive) and not source.settings.keep_epochs:
            raise QuasarmixError(
                f"{source.path} was made with keep_epochs=False (--no-epochs), so it has no light "
                f"curves; {advice}"
            )


class _Stack:
    """Surfaces along a first axis, which are filled in as they come."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._fields: list[Array] = []

    def put(self, rows: Any, surfaces: Surface) -> None:
        if not self._fields:
            self._fields = [np.empty((self._count, *new.shape[1:]), new.dtype) for new in surfaces]
        for field, new in zip(self._fields, surfaces, strict=True):
            field[rows] = new

    def surfaces(self) -> Surface:
        return Surface._make(self._fields)


def _tabulated(
    curves: Iterable["StoredCurve"], outliers: dict[str, Any], seed: Any
) -> Iterator[Surface]:
    from .surface import tabulate_likelihood

    return _in_threads(partial(tabulate_likelihood, outliers=outliers, seed=seed), curves)


def _describe(prior: OutlierPrior) -> str:
    if prior.alpha:
        return f"{prior.m:.1%}, normal with alpha = {prior.alpha:g}"
    lower, upper = prior.nu_bounds
    return f"{prior.m:.1%}, Student's t with nu from {lower:g} to {upper:g}"


def _in_threads(
    work: Callable[["StoredCurve"], Any], curves: Iterable["StoredCurve"]
) -> Iterator[Any]:
    """Yield `work` of each curve, in order. Errors name the curve."""

    def work_on(curve: "StoredCurve") -> Any:
        with naming(curve.name):
            return work(curve)

    remaining = iter(curves)
    with ThreadPoolExecutor(thread_count()) as pool:
        while block := list(islice(remaining, _CURVES_AT_ONCE)):
            yield from pool.map(work_on, block)
