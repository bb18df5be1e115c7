"""What the samplers that run in groups of lanes share: their rounds of kept draws."""

import math
from abc import abstractmethod

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.mixture import ErrorLaw
from .interface import Sampler
from .settings import ProcessSettings

# The diagnostics split each lane in two, and need two draws in each half.
_FEWEST_DRAWS_OF_A_LANE = 4


class LaneSampler(Sampler):
    """The chains of one fit, in groups of four. Spare chains run too, and are discarded.

    A chain is `lanes_per_chain` lanes that start at one point and run on their own, and its draws
    are theirs, one lane after another. A trace has the shape (group, draw, row, lane).
    """

    #: The latest draws. A subclass sets them by warming up.
    _trace: Floats

    def __init__(
        self, settings: ProcessSettings, law: ErrorLaw, epoch_count: int, lanes_per_chain: int
    ) -> None:
        self.lanes_per_chain = lanes_per_chain
        self._settings = settings
        self._law = law
        self._epoch_count = epoch_count
        self._draws_of_a_lane = max(
            math.ceil(settings.draws / lanes_per_chain), _FEWEST_DRAWS_OF_A_LANE
        )
        #: Every lane's sweep adds its probability that an epoch is an outlier.
        self._outlier_totals = np.zeros(epoch_count)
        self._sweeps_counted = 0

    @abstractmethod
    def _continued(self, thin: int) -> Floats:
        """Fit the proposal to the last trace, and return the next one."""

    @abstractmethod
    def _in_data_units(self, rows: Floats) -> Posterior:
        """Convert draws of shape (row, chain, draw)."""

    def sample(self, thin: int) -> Posterior:
        self._outlier_totals[:] = 0.0
        self._sweeps_counted = 0
        self._trace = self._next_round(thin)
        return self._posterior()

    def doubled(self, thin: int) -> Posterior:
        both_runs = np.concatenate([self._trace, self._next_round(thin)], axis=1)
        self._trace = both_runs[:, 1::2]
        return self._posterior()

    def outlier_probability(self) -> Floats:
        if self._law.all_outliers:
            return np.ones_like(self._outlier_totals)
        return self._outlier_totals / self._sweeps_counted

    def _next_round(self, thin: int) -> Floats:
        trace = self._continued(thin)
        groups, draws, _, lanes = trace.shape
        self._sweeps_counted += thin * draws * lanes * groups
        return trace

    def _posterior(self) -> Posterior:
        """Return the last trace in the data's units, without the spare chains."""
        # To (row, group, lane, draw), and then to (row, chain, draw).
        by_row = np.ascontiguousarray(self._trace.transpose(2, 0, 3, 1), dtype=np.float64)
        by_row = by_row.reshape(len(by_row), -1, self.lanes_per_chain * self._draws_of_a_lane)
        return self._in_data_units(by_row[:, : self._settings.chains])
