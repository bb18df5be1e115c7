"""The likelihood tables of the selected rows of archives, made from their stored epochs."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import naming
from quasarmix.core.progress import Progress
from quasarmix.core.threads import thread_count

_FITS_AT_ONCE, _CURVES_FOR_OUTLIERS = 64, 400


def tabulated(
    archives: Sequence[Archive], summary: Table, seed: Any, shown: bool
) -> tuple[list[Array], str]:
    """Return the fields of each row's `Surface` as arrays, and the law of outliers in words."""
    from .shared_outliers import outlier_log_likelihood, shared_outliers
    from .surface import tabulate_likelihood

    some = summary[:: math.ceil(len(summary) / _CURVES_FOR_OUTLIERS)]
    work = partial(outlier_log_likelihood, seed=seed)
    outliers = shared_outliers(list(_each(work, _fits(archives, some))))
    tabulate = partial(tabulate_likelihood, outliers=outliers, seed=seed)
    arrays: list[Array] = []
    with Progress("likelihoods", len(summary), shown=shown) as bar:
        for row, surface in enumerate(_each(tabulate, _fits(archives, summary))):
            arrays = arrays or [np.empty((len(summary), *a.shape), a.dtype) for a in surface]
            for array, own in zip(arrays, surface, strict=True):
                array[row] = own
            bar.advance(1)
    prior = outliers["outlier_prior"]
    law = "Student's t with nu from {:g} to {:g}".format(*prior.nu_bounds)
    return arrays, f"{prior.m:.1%}, " + (
        f"normal with alpha = {prior.alpha:g}" if prior.alpha else law
    )


def _each(work: Callable[[Any], Any], fits: Iterator[tuple[str, Any]]) -> Iterator[Any]:
    def named(source_and_fit: tuple[str, Any]) -> Any:
        source, fit = source_and_fit
        with naming(f"{source}, {fit._observations.name}"):
            return work(fit)

    with ThreadPoolExecutor(thread_count()) as pool:
        while some := list(islice(fits, _FITS_AT_ONCE)):
            yield from pool.map(named, some)


def _fits(archives: Sequence[Archive], summary: Table) -> Iterator[tuple[str, Any]]:
    for number, archive in enumerate(archives):
        for fit in archive._fits_at(summary["_row"][summary["_archive"] == number]):
            yield str(archive.path), fit
