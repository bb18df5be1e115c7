"""The likelihood tables of the selected rows of archives, made from their stored epochs."""

from collections.abc import Iterator, Sequence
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

_FITS_AT_ONCE = 64


def tabulated(archives: Sequence[Archive], summary: Table, seed: Any, shown: bool) -> list[Array]:
    """Return the fields of each row's `Surface`, as arrays with a row for each."""
    fits, arrays, done = _fits(archives, summary), list[Array](), 0
    with (
        Progress("likelihoods", len(summary), shown=shown) as bar,
        ThreadPoolExecutor(thread_count()) as pool,
    ):
        while some := list(islice(fits, _FITS_AT_ONCE)):
            for surface in pool.map(partial(_surface, seed), some):
                arrays = arrays or [np.empty((len(summary), *a.shape), a.dtype) for a in surface]
                for array, own in zip(arrays, surface, strict=True):
                    array[done] = own
                done += 1
                bar.advance(1)
    return arrays


def _surface(seed: int, source_and_fit: tuple[str, Any]) -> Any:
    from quasarmix.models.drw import tabulate_likelihood

    source, fit = source_and_fit
    with naming(f"{source}, {fit._observations.name}"):
        return tabulate_likelihood(fit, seed)


def _fits(archives: Sequence[Archive], summary: Table) -> Iterator[tuple[str, Any]]:
    for number, archive in enumerate(archives):
        wanted, first = set(summary["_row"][summary["_archive"] == number].tolist()), 0
        for block in archive._store.blocks():
            for row in range(len(block.fitted)):
                if first + row in wanted:
                    yield str(archive.path), archive._fit(block.record(row))
            first += len(block.fitted)
