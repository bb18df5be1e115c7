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
from .kernels.design import BLOCKS, GAIN, JITTER, LEVEL, RATIO, TRANSFORM_ROWS, Design, Work
from .kernels.sweep import run_sweeps
from .settings import JointSettings

if TYPE_CHECKING:
    from .problem import JointProblem

# Chains start up to this far from the centre in ln amplitude ratio, and in ln gain.
_RATIO_SPREAD = 0.3
_GAIN_SPREAD = 0.1
# The size of each parameter's random-walk step before it is tuned.
_FIRST_STEP = 0.2


class JointSampler(DRWSampler):
    """The chains of a joint fit. Each group of four has its `Chains` and its `Work`."""

    _problem: "JointProblem"
    # A chain also keeps the value and the variance of the reduced curve.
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
        chains = super()._start(peak)
        design = self._problem.design
        parameters = _starting_parameters(design, self._rng).reshape(-1, WIDTH)
        step_sizes = np.full(parameters.shape, _FIRST_STEP)
        state = np.vstack([chains.state, step_sizes])
        return chains._replace(state=state), empty_work(design, parameters)

    def _sweep(
        self,
        law: ErrorLaw,
        chains: tuple[Chains, Work],
        trace: Floats,
        first: int,
        thin: int,
        moves: Moves,
    ) -> None:
        reduced_chains, work = chains
        run_sweeps(
            rng=self._rng,
            design=self._problem.design,
            prior=self._problem.prior,
            law=law,
            proposal=self._proposal,
            chains=reduced_chains,
            work=work,
            outlier_counts=self._outlier_counts,
            trace=trace,
            sweep=first,
            thin=thin,
            moves=moves,
        )

    def _epochs_per_sweep(self) -> int:
        count = len(self._problem.data.series)
        # The random walks cost in proportion to the series, and the Gram matrix to their square.
        relative_cost = 1 + count // 2 + count**2 // 50
        return super()._epochs_per_sweep() * relative_cost


def empty_work(design: Design, parameters: Floats) -> Work:
    """Return the arrays of four chains that start at `parameters`."""
    count = len(design.band)
    columns = count + 1  # the last is the data
    value, variance = np.empty((2, len(design.series), WIDTH))
    return Work(
        parameters=parameters,
        trial=np.empty_like(parameters),
        transforms=np.empty((TRANSFORM_ROWS * count, WIDTH)),
        reduced=Curve(design.curve.gap, value, variance),
        filtered=np.empty((columns, WIDTH)),
        innovations=np.empty((columns, WIDTH)),
        gram=np.empty((columns * (columns + 1) // 2, WIDTH)),
    )


def _starting_parameters(design: Design, rng: np.random.Generator) -> Floats:
    """Return far-apart parameters for four chains, of shape (block, series, chain).

    The offsets are chosen to bring each series' median into line with its band's.
    """
    bands = len(design.band_pivot)
    shape = (BLOCKS, len(design.band), WIDTH)
    parameters = np.zeros(shape)
    uniform = rng.uniform(-1, 1, shape)

    ln_ratios = min(_RATIO_SPREAD, design.amplitude_spread) * uniform[RATIO, :bands]
    parameters[RATIO, :bands] = ln_ratios - ln_ratios.mean(axis=0)

    # A band's level starts at its median, or just within its bounds if they exclude that.
    margin = 0.01 * np.minimum(design.highest_mean - design.lowest_mean, 1.0)
    levels = np.clip(0.0, design.lowest_mean + margin, design.highest_mean - margin)
    parameters[LEVEL, :bands] = levels[:, None]

    gain_spread = _GAIN_SPREAD if design.has_gains else 0.0
    parameters[GAIN, bands:] = gain_spread * uniform[GAIN, bands:]
    offsets = design.pivot[:, None] - np.expm1(parameters[GAIN]) * design.band_centre[:, None]
    parameters[LEVEL, bands:] = offsets[bands:]

    jitter_spread = min(design.ln_jitter_sd, 1.0)
    parameters[JITTER] = design.ln_jitter_mean[:, None] + jitter_spread * uniform[JITTER]
    return parameters
