"""One pass over the archives, which keeps only each curve's means over its pairs of epochs."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats, Ints
from quasarmix.core.exceptions import naming
from quasarmix.inference import CurveFit
from .sums import BandEpochs, PairMeans, bands_of, cross_products, pair_means


class Curves(NamedTuple):
    """Arrays with a row for each light curve. A joint fit gives a curve for each of its bands."""

    #: Which of the selected rows of the archives the curve came from.
    row: Ints
    band: Array
    #: The mean square of the stated errors, and the `noise_sums` that test them.
    stated_variance: Floats
    noise_sums: Floats
    #: Its arrays have the shape (curve, bin).
    means: PairMeans
    #: What `cross_products` gave for the curve's band, of shape (curve, 2, bin), or else NaN.
    products: Floats


class Plan(NamedTuple):
    """What to gather. The arrays have a value for each selected row."""

    object_ids: Array
    dilation: Floats
    edges: Floats
    bands: Sequence[str]
    reference_band: str


def gathered(fits: Iterable[tuple[int, str, CurveFit]], plan: Plan) -> Curves:
    """Read the fits, each with its row and its archive's path.

    An object's epochs are held only until the last of its rows has come.
    """
    rows_to_come = Counter(plan.object_ids.tolist())
    waiting: dict[str, list[tuple[int, BandEpochs]]] = defaultdict(list)
    no_products = np.full((2, len(plan.edges) - 1), np.nan)
    entries = []
    for row, path, fit in fits:
        object_id = plan.object_ids[row]
        with naming(f"{path}, {fit._observations.name}"):
            waiting[object_id] += [(row, epochs) for epochs in bands_of(fit)]
        rows_to_come[object_id] -= 1
        if rows_to_come[object_id]:
            continue

        curves = [(row, each) for row, each in waiting.pop(object_id) if each.band in plan.bands]
        dilation = plan.dilation[row]
        all_epochs = [epochs for _, epochs in curves]
        products = cross_products(all_epochs, plan.reference_band, plan.edges, dilation)
        for own_row, epochs in curves:
            means = np.array(pair_means(epochs, plan.edges, dilation))
            own_products = products.get(epochs.band, no_products)
            variance = epochs.variance.mean()
            entries.append((own_row, epochs.band, variance, epochs.noise_sums, means, own_products))

    stacked = Curves._make(map(np.array, zip(*entries, strict=True)))
    return stacked._replace(means=PairMeans(*np.swapaxes(stacked.means, 0, 1)))
