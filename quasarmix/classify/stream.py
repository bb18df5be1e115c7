"""An archive's draws of σ and τ, a few rows at a time."""

from collections.abc import Iterator

import numpy as np

from quasarmix.archive import Archive
from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.models.single import APPROXIMATED_FROM, approximate_draws

#: The summary's columns with which every table of results begins.
NAMING_COLUMNS = ("object_id", "band", "status", "flags")
_DRAWS_AT_ONCE = 250_000


def draws_in_pieces(archive: Archive, wanted: Bools) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield the numbers of the wanted rows with their σ and τ, each of shape (row, draw).

    Those of a row without chains come from its normal approximation.
    """
    draws = archive.settings.chains * archive.settings.draws
    step = max(_DRAWS_AT_ONCE // draws, 1)
    for start in range(0, len(archive), step):
        rows = start + np.flatnonzero(wanted[start : start + step])
        if len(rows):
            span = slice(rows[0], rows[-1] + 1)
            sigma, tau = (
                archive.posterior(name, span).reshape(-1, draws)[wanted[span]]
                for name in ("sigma", "tau")
            )
            if (estimated := np.isnan(sigma[:, 0])).any():
                summary = archive.read_summary(APPROXIMATED_FROM, rows=span)[wanted[span]][
                    estimated
                ]
                columns = {name: np.asarray(summary[name])[:, None] for name in APPROXIMATED_FROM}
                sigma[estimated], tau[estimated] = approximate_draws(columns, (draws,)).values()
            yield rows, sigma, tau
