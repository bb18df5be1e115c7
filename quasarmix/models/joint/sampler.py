"""The single-band sampler, with the state and the sweep of a joint fit."""

from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve, Peak
from quasarmix.processes.drw import DRWSampler
from quasarmix.processes.drw.kernels.state import STEP_SIZES, Chains
from quasarmix.processes.drw.kernels.sweep import Moves
from .kernels.design import BLOCKS, GAIN, JITTER, LEVEL, RATIO, TABLE_ROWS, Design, Work
from .kernels.sweep import run_sweeps
from .settings import JointSettings

if TYPE_CHECKING:
    from .problem import JointProblem

# How far apart chains start in ln amplitude and in ln gain, and their first steps.
_RATIO_SPREAD, _GAIN_SPREAD, _FIRST_STEP = 0.3, 0.1, 0.2


class JointSampler(DRWSampler):
    _problem: "JointProblem"
    _per_epoch = 7

    def __init__(
        self,
        problem: "JointProblem",
        settings: JointSettings,
        peak: Peak,
        rng: np.random.Generator,
    ) -> None:
        self._rows = STEP_SIZES + BLOCKS * len(problem.data.series)
        super().__init__(problem, settings, peak, rng)

    def _start(self, peak: Peak) -> tuple[Chains, Work]:
        chains, design = super()._start(peak), self._problem.design
        own = _starting_values(design, self._rng).reshape(-1, WIDTH)
        state = np.vstack([chains.state, np.full(own.shape, _FIRST_STEP)])
        return chains._replace(state=state), empty_work(design, own)

    def _sweep(
        self,
        law: ErrorLaw,
        chains: tuple[Chains, Work],
        trace: Floats,
        first: int,
        thin: int,
        moves: Moves,
    ) -> None:
        model = (self._rng, self._problem.design, self._problem.prior, law, self._proposal)
        run_sweeps(*model, *chains, self._outlier_counts, trace, first, thin, moves)

    def _epochs_per_sweep(self) -> int:
        count = len(self._problem.data.series)
        return super()._epochs_per_sweep() * (1 + count // 2 + count**2 // 50)


def empty_work(design: Design, own: Floats) -> Work:
    """Return the arrays of four chains that start at `own`."""
    count = len(design.band)
    reduced = Curve(design.curve.gap, *np.empty((2, len(design.series), WIDTH)))
    table, columns, gram = (
        np.empty((rows, WIDTH))
        for rows in (TABLE_ROWS * count, 2 * (count + 1), (count + 1) * (count + 2) // 2)
    )
    return Work(own, np.empty_like(own), table, reduced, columns, gram)


def _starting_values(design: Design, rng: np.random.Generator) -> Floats:
    """Return four chains' own values, far apart, with the series' medians in line."""
    count, bands = len(design.band), len(design.band_pivot)
    own, spread = np.zeros((BLOCKS, count, WIDTH)), rng.uniform(-1, 1, (BLOCKS, count, WIDTH))
    ratios = min(_RATIO_SPREAD, design.amplitude_spread) * spread[RATIO, :bands]
    own[RATIO, :bands] = ratios - ratios.mean(axis=0)
    margin = 0.01 * np.minimum(design.highest_mean - design.lowest_mean, 1.0)
    levels = np.clip(0.0, design.lowest_mean + margin, design.highest_mean - margin)
    own[LEVEL, :bands] = levels[:, None]
    own[GAIN, bands:] = design.has_gains * _GAIN_SPREAD * spread[GAIN, bands:]
    own[LEVEL, bands:] = (design.pivot[:, None] - np.expm1(own[GAIN]) * design.zero[:, None])[
        bands:
    ]
    own[JITTER] = design.ln_jitter_mean[:, None] + min(design.ln_jitter_sd, 1.0) * spread[JITTER]
    return own
