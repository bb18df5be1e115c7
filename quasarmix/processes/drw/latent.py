"""Completes posterior draws with each epoch's error variance, which a fit does not store."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.compiled.random import new_streams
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
        """How many of the lanes hold draws. The last group is padded with copies."""
        return self.span.stop - self.span.start


def completed_draws(
    problem: "DRWProblem", draws: Floats, outlier_probability: Floats, rng: np.random.Generator
) -> Iterator[Completed]:
    """Yield `from_posterior`'s draws four at a time, with inflations drawn given each."""
    law = problem.law
    epoch_count = len(problem.curve.value)
    draw_count = draws.shape[1]
    chains = empty_chains(epoch_count)
    unused_counts = np.zeros(epoch_count)
    # Where there is no θ, every epoch is an outlier, and starts at α = 1.
    first_alpha = law.alpha if law.has_theta else 1.0

    for first in range(0, draw_count, WIDTH):
        span = slice(first, min(first + WIDTH, draw_count))
        four_draws = draws.take(range(first, first + WIDTH), axis=1, mode="clip")
        curve = problem.curve_of(four_draws)
        chains.state[:STEP_SIZES] = four_draws[:STEP_SIZES]

        if law.has_outliers:
            is_outlier = rng.random((epoch_count, WIDTH)) < outlier_probability[:, None]
            chains.inflation[:] = np.where(is_outlier, first_alpha, 1.0)
            mark_gross_outliers(problem, chains)
            has_jitter = problem.prior.has_jitter
            with deferred_interrupt():
                redraw_inflation(
                    new_streams(rng, WIDTH), curve, law, has_jitter, chains, unused_counts, _SWEEPS
                )
        yield Completed(span, four_draws, curve, chains)
