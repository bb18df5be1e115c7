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

    The draws of a row without chains come from its normal approximation.
    """
    n_draws = archive.settings.chains * archive.settings.draws
    rows_at_once = max(_DRAWS_AT_ONCE // n_draws, 1)
    for start in range(0, len(archive), rows_at_once):
        rows = start + np.flatnonzero(wanted[start : start + rows_at_once])
        if not len(rows):
            continue

        span = slice(rows[0], rows[-1] + 1)
        sigma = archive.posterior("sigma", span).reshape(-1, n_draws)[wanted[span]]
        tau = archive.posterior("tau", span).reshape(-1, n_draws)[wanted[span]]

        lacks_chains = np.isnan(sigma[:, 0])
        if lacks_chains.any():
            summary = archive.read_summary(APPROXIMATED_FROM, rows=span)[wanted[span]]
            estimates = summary[lacks_chains]
            columns = {name: np.asarray(estimates[name])[:, None] for name in APPROXIMATED_FROM}
            approximate = approximate_draws(columns, (n_draws,))
            sigma[lacks_chains] = approximate["sigma"]
            tau[lacks_chains] = approximate["tau"]
        yield rows, sigma, tau
