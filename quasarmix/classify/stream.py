"""An archive's draws of σ and τ, a few rows at a time."""

from collections.abc import Iterator

import numpy as np

from quasarmix.archive import Archive
from quasarmix.core.arrays import Bools, Ints
from quasarmix.core.chains import Posterior
from quasarmix.models.single import APPROXIMATED_FROM, approximate_draws
from quasarmix.processes.drw import DRW

#: The summary's columns with which every table of results begins.
NAMING_COLUMNS = ("object_id", "band", "status", "flags")
_DRAWS_AT_ONCE = 250_000


def draws_in_pieces(archive: Archive, wanted: Bools) -> Iterator[tuple[Ints, Posterior]]:
    """Yield the numbers of the wanted rows with their σ, τ and SF∞, each of shape (row, draw).

    The draws of a row without chains come from its normal approximation.
    """
    process = getattr(archive.settings, "process", DRW)
    n_draws = archive.settings.chains * archive.settings.draws
    rows_at_once = max(_DRAWS_AT_ONCE // n_draws, 1)
    for start in range(0, len(archive), rows_at_once):
        rows = start + np.flatnonzero(wanted[start : start + rows_at_once])
        if not len(rows):
            continue

        span = slice(rows[0], rows[-1] + 1)
        draws = {
            name: archive.posterior(name, span).reshape(-1, n_draws)[wanted[span]]
            for name in process.names
            if name != "mu"
        }

        lacks_chains = np.isnan(draws["sigma"][:, 0])
        if lacks_chains.any():
            summary = archive.read_summary(APPROXIMATED_FROM, rows=span)[wanted[span]]
            estimates = summary[lacks_chains]
            columns = {name: np.asarray(estimates[name])[:, None] for name in APPROXIMATED_FROM}
            for name, approximate in approximate_draws(columns, (n_draws,)).items():
                draws[name][lacks_chains] = approximate
        yield rows, draws | {"sf_inf": process.derived(draws)["sf_inf"]}
