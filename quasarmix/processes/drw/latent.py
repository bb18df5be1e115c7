"""Completes posterior draws with each epoch's error variance, which a fit does not store."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.processes import Curve
from .kernels.latent import redraw_inflation
from .kernels.state import STEP_SIZES, Chains
from .starts import empty_chains, mark_gross_outliers

if TYPE_CHECKING:
    from .problem import DRWProblem

# Given the parameters, and from a start at their marginal probabilities, z and α settle at once.
_SWEEPS = 10


class Completed(NamedTuple):
    """Four draws as kernels take them. The arrays of `chains` are reused for the next four."""

    #: Which of all the draws the first lanes hold.
    span: slice
    draws: Floats
    curve: Curve
    chains: Chains

    @property
    def lanes_used(self) -> int:
        """How many of the lanes hold draws. The last four are padded with copies."""
        return self.span.stop - self.span.start


def completed_draws(
    problem: "DRWProblem", draws: Floats, outlier_probability: Floats, rng: np.random.Generator
) -> Iterator[Completed]:
    """Yield `from_posterior`'s draws four at a time, with inflations drawn given each."""
    count, law = len(problem.curve.value), problem.law
    chains, unused_counts = empty_chains(count), np.zeros(count)
    for first in range(0, draws.shape[1], WIDTH):
        four = draws.take(range(first, first + WIDTH), axis=1, mode="clip")
        chains.state[:STEP_SIZES], curve = four[:STEP_SIZES], problem.curve_of(four)
        if law.has_outliers:
            is_outlier = rng.random((count, WIDTH)) < outlier_probability[:, None]
            chains.inflation[:] = np.where(is_outlier & law.has_theta, law.alpha, 1.0)
            mark_gross_outliers(problem, chains)
            model = (curve, law, problem.prior.has_jitter)
            with deferred_interrupt():
                redraw_inflation(rng, *model, chains, unused_counts, _SWEEPS)
        yield Completed(slice(first, min(first + WIDTH, draws.shape[1])), four, curve, chains)
