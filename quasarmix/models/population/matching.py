"""Finding the light curves of a population fit again, in the archives that it was made from."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from quasarmix.core.exceptions import QuasarmixError
from .kernels.layout import LN_TAU
from .likelihoods import check_epochs
from .result import PopulationFit
from .sources import EarlierPopulation, PopulationSource


def rows_of_fit(sources: Sequence[PopulationSource], fit: PopulationFit) -> Table:
    """Return a row for each of the fit's curves, in the order of the archives.

    Its columns ``_archive`` and ``_row`` locate the curve, and ``_position`` is its row in the fit.
    """
    for source in sources:
        if isinstance(source, EarlierPopulation):
            raise QuasarmixError(f"{source.path} has no epochs; give the archive of light curves")
    check_epochs(sources, "make it again with its epochs")

    # Two surveys may have the same object and band. A curve's own estimate tells them apart.
    sample = fit._sample
    ln_tau = (sample.curves.alone + sample.curves.frame_shift)[:, LN_TAU]
    wanted = set(fit.labels.tolist())
    candidates = defaultdict(list)
    for number, source in enumerate(sources):
        summary = source.read_summary(["object_id", "band", "status", "tau"])
        for row, (object_id, band, status, tau) in enumerate(summary.iterrows()):
            if status == "ok" and object_id in wanted:
                candidates[object_id, band].append((number, row, np.log(tau)))

    found = []
    for position, key in enumerate(zip(fit.labels.tolist(), sample.bands.tolist(), strict=True)):
        if not candidates[key]:
            paths = ", ".join(str(source.path) for source in sources)
            raise QuasarmixError(
                f"{paths} has no fit of {key[0]!r} in band {key[1]!r}, which the population has; "
                "give the archives that the population was fitted to"
            )
        distances = [abs(candidate[2] - ln_tau[position]) for candidate in candidates[key]]
        number, row, _ = candidates[key].pop(int(np.argmin(distances)))
        found.append((number, row, position))
    return Table(rows=sorted(found), names=["_archive", "_row", "_position"])
