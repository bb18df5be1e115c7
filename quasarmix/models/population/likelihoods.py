"""The likelihood tables of the selected rows of archives, made from their stored epochs."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import naming
from quasarmix.core.progress import Progress
from quasarmix.core.threads import thread_count
from quasarmix.mixture import OutlierPrior

if TYPE_CHECKING:
    from .surface import Surface

# So many fits are in memory at a time.
_FITS_AT_ONCE = 64
# The law of the outlying epochs is learned from at most this many curves.
_CURVES_FOR_OUTLIERS = 400


def tabulate_likelihoods(
    archives: Sequence[Archive], summary: Table, seed: Any, progress: bool
) -> tuple["Surface", str]:
    """Return the rows' surfaces, stacked along a first axis, and their outliers' law in words."""
    from .shared_outliers import outlier_log_likelihood, shared_outliers
    from .surface import Surface, tabulate_likelihood

    stride = math.ceil(len(summary) / _CURVES_FOR_OUTLIERS)
    weigh_laws = partial(outlier_log_likelihood, seed=seed)
    outliers = shared_outliers(list(_map_fits(weigh_laws, archives, summary[::stride])))

    tabulate = partial(tabulate_likelihood, outliers=outliers, seed=seed)
    stacks: list[Array] = []
    with Progress("likelihoods", len(summary), shown=progress) as bar:
        for row, surface in enumerate(_map_fits(tabulate, archives, summary)):
            if row == 0:
                stacks = [np.empty((len(summary), *field.shape), field.dtype) for field in surface]
            for stack, field in zip(stacks, surface, strict=True):
                stack[row] = field
            bar.advance(1)
    return Surface._make(stacks), _describe(outliers["outlier_prior"])


def _describe(prior: OutlierPrior) -> str:
    if prior.alpha:
        return f"{prior.m:.1%}, normal with alpha = {prior.alpha:g}"
    lower, upper = prior.nu_bounds
    return f"{prior.m:.1%}, Student's t with nu from {lower:g} to {upper:g}"


def _map_fits(
    work: Callable[[Any], Any], archives: Sequence[Archive], summary: Table
) -> Iterator[Any]:
    """Yield `work` of each row's fit, in order. It runs in threads, and errors name the object."""

    def work_on(source_and_fit: tuple[str, Any]) -> Any:
        source, fit = source_and_fit
        with naming(f"{source}, {fit._observations.name}"):
            return work(fit)

    fits = _read_fits(archives, summary)
    with ThreadPoolExecutor(thread_count()) as pool:
        while block := list(islice(fits, _FITS_AT_ONCE)):
            yield from pool.map(work_on, block)


def _read_fits(archives: Sequence[Archive], summary: Table) -> Iterator[tuple[str, Any]]:
    for number, archive in enumerate(archives):
        rows = summary["_row"][summary["_archive"] == number]
        for fit in archive._fits_at(rows):
            yield str(archive.path), fit
