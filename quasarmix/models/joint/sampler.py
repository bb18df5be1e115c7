"""The single-band sampler, with the state and the sweep of a joint fit."""

from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve, Peak
from quasarmix.processes.drw import DRWSampler, suits_single_precision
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
# Single precision needs priors wider than this. And the Gram matrix's condition number is about
# Σ 1/variance, of which its seven digits can hold no more than this.
_NARROWEST_PRIOR = 1e-3
_LARGEST_WEIGHT = 3e5
# Under a wider prior, the square of an amplitude ratio could leave the range of single precision.
_WIDEST_AMPLITUDE_SPREAD = 3.0


class JointSampler(DRWSampler):
    """The chains of a joint fit. Each group has its `Work` as well."""

    _problem: "JointProblem"
    # A group also keeps the value and the variance of the reduced curve.
    _per_epoch = DRWSampler._per_epoch + 2

    def __init__(
        self,
        problem: "JointProblem",
        settings: JointSettings,
        peak: Peak,
        rng: np.random.Generator,
    ) -> None:
        self._rows = STEP_SIZES + BLOCKS * len(problem.data.series)
        self._work: list[Work] = []
        super().__init__(problem, settings, peak, rng)

    def _suits_single_precision(self) -> bool:
        problem = self._problem
        design = problem.design
        # The values are not yet about their own series' medians, and a gain multiplies their zero.
        largest_zero = np.abs(design.band_centre).max() if design.has_gains else 0.0
        curve = design.curve._replace(value=np.abs(design.curve.value) + largest_zero)
        prior = problem.prior._replace(
            has_jitter=design.has_jitter,
            ln_jitter=(np.abs(design.ln_jitter_mean).max(), design.ln_jitter_sd),
            mu_bounds=(design.lowest_mean.max(), design.highest_mean.min()),
        )
        narrowest_prior = min(
            design.amplitude_spread, design.offset_scale.min(), design.ln_gain_scale.min()
        )
        return bool(
            suits_single_precision(curve, prior, problem.law)
            and narrowest_prior > _NARROWEST_PRIOR
            and design.amplitude_spread < _WIDEST_AMPLITUDE_SPREAD
            and np.sum(1 / curve.variance) < _LARGEST_WEIGHT
        )

    def _starting_chains(self, peak: Peak, rng: np.random.Generator) -> Chains:
        chains = super()._starting_chains(peak, rng)
        design = self._problem.design
        starts = _starting_parameters(design, rng).reshape(-1, WIDTH)
        parameters = starts.repeat(self.lanes_per_chain, axis=1).astype(chains.state.dtype)
        self._work.append(empty_work(design, parameters))
        step_sizes = np.full_like(parameters, _FIRST_STEP)
        return chains._replace(state=np.vstack([chains.state, step_sizes]))

    def _sweep(
        self, law: ErrorLaw, number: int, trace: Floats, first: int, thin: int, moves: Moves
    ) -> None:
        run_sweeps(
            design=self._problem.design,
            prior=self._problem.prior,
            law=law,
            proposal=self._proposal,
            group=self._groups[number],
            work=self._work[number],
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
    """Return the arrays of a group that starts at `parameters`, in their lanes and precision."""

    def empty(rows: int) -> Floats:
        return np.empty_like(parameters, shape=(rows, parameters.shape[1]))

    count = len(design.band)
    epochs = len(design.series)
    columns = count + 1  # the last is the data
    return Work(
        parameters=parameters,
        trial=empty(len(parameters)),
        transforms=empty(TRANSFORM_ROWS * count),
        reduced=Curve(design.curve.gap, empty(epochs), empty(epochs)),
        filtered=empty(columns),
        innovations=empty(columns),
        gram=empty(columns * (columns + 1) // 2),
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
