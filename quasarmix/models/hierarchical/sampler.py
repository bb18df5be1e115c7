"""Start, tune and run the chains of a hierarchical fit.

Short pilot runs from very different starts find the posterior's modes. The chains then begin where
the pilots ended, and jump between those modes.
"""

import math
from typing import Any

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import Posterior
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.mixture import ErrorLaw
from .kernels.state import LOG_A, NU, THETA, ChainState, Modes, Regression
from .kernels.sweep import EffectSums, SweepTuning, run_chain
from .problem import HierarchicalProblem
from .settings import HierarchicalSettings
from .summary import Effects

_PILOTS = 6
_PILOT_SWEEPS = 120
_DEFAULT_WARMUP = 100
_REWEIGHTINGS = 20
_POSITIONS = {"theta": THETA, "nu": NU}
# Datum updates per call of the kernel, which Ctrl-C cannot interrupt.
_WORK_PER_CALL = 2_000_000
# A logistic density has the right standard deviation at 0.55. A proposal should be a little wide.
_WIDTH_PER_SD = 0.65


def robust_coefficients(regression: Regression) -> Floats:
    """Return a regression that ignores outliers, by reweighting with Cauchy weights."""
    residual = regression.y
    for _ in range(_REWEIGHTINGS):
        root_weight = (np.median(residual**2) + regression.variance + residual**2) ** -0.5
        weighted_design = (regression.design * root_weight).T
        coefficients: Any = np.linalg.lstsq(weighted_design, regression.y * root_weight)[0]
        residual = regression.y - coefficients @ regression.design
    return coefficients


class HierarchicalSampler:
    """Chains that carry on from one call of `sample` to the next."""

    def __init__(
        self,
        problem: HierarchicalProblem,
        coefficient_names: tuple[str, ...],
        law: ErrorLaw,
        settings: HierarchicalSettings,
        rng: np.random.Generator,
    ) -> None:
        self._problem = problem
        self._coefficient_names = coefficient_names
        self._law = law
        self._rng = rng
        self._draws = settings.draws
        # Which of θ and ν the error model samples, and where they are in a point.
        self._error_positions = {name: _POSITIONS[name] for name in settings.parameters}
        self._sums = self._empty_sums()

        pilots = _starts(problem.regression, law)
        _check_memory(pilots[0], settings)
        self._tune(pilots)

        chosen_pilots = np.linspace(0, _PILOTS - 1, settings.chains).round().astype(int)
        self._states = [_copy(pilots[number]) for number in chosen_pilots]
        warmup = _DEFAULT_WARMUP if settings.warmup is None else settings.warmup
        for state in self._states:
            self._advance(state, warmup, thin=1)

    def sample(self, thin: int) -> Posterior:
        """Return a fresh set of draws, in the data's units."""
        self._sums = self._empty_sums()
        points = np.array([self._advance(state, self._draws, thin) for state in self._states])

        beta = self._problem.beta(points[..., :LOG_A])
        posterior = {name: beta[..., j].copy() for j, name in enumerate(self._coefficient_names)}
        posterior["A"] = np.exp(points[..., LOG_A]) * self._problem.scale**2
        for name, position in self._error_positions.items():
            posterior[name] = points[..., position].copy()
        return posterior

    def effects(self) -> Effects:
        """Return each measurement's posterior summaries, from the last call of `sample`."""
        sums = self._sums
        count = self._draws * len(self._states)
        mean = sums.effect / count
        variance = sums.squared_effect / count - mean**2
        return Effects(
            outlier_probability=sums.outlier / count,
            random_effects=self._problem.centre + self._problem.scale * (sums.origin + mean),
            random_effects_sd=self._problem.scale * np.sqrt(variance),
            shrinkage=sums.shrinkage / count,
        )

    def _tune(self, pilots: list[ChainState]) -> None:
        """Run the pilots without jumps, and set the tuning from where they went."""
        size, count = self._problem.regression.design.shape
        free = np.array([*range(size), LOG_A, *self._error_positions.values()], dtype=np.int64)
        self._tuning = SweepTuning(
            slice_width=2.0,
            jump_rate=0.0,
            modes=Modes(np.empty((0, 0)), np.empty((0, 0)), free),
            trial=_copy(pilots[0]),
            triangle=np.empty((size + 1, size + 1)),
        )
        paths = np.array([self._advance(pilot, _PILOT_SWEEPS, thin=1) for pilot in pilots])

        burn_in = _PILOT_SWEEPS // 4
        modes = _modes(paths[:, burn_in:], free)
        self._tuning = self._tuning._replace(
            slice_width=5.0 * float(modes.width[:, LOG_A].max()),
            jump_rate=_jump_rate(count),
            modes=modes,
        )

    def _empty_sums(self) -> EffectSums:
        count = len(self._problem.regression.y)
        return EffectSums._make(np.zeros((len(EffectSums._fields), count)))

    def _advance(self, state: ChainState, draws: int, thin: int) -> Floats:
        """Run one chain on, and return its points, of shape (draw, coordinate)."""
        regression = self._problem.regression
        points = np.empty((draws, len(state.point)))
        draws_per_call = max(_WORK_PER_CALL // (thin * len(regression.y)), 1)
        for start in range(0, draws, draws_per_call):
            block = points[start : start + draws_per_call]
            with deferred_interrupt():
                run_chain(
                    self._rng, regression, self._law, self._tuning, state, thin, block, self._sums
                )
        return points


def _starts(regression: Regression, law: ErrorLaw) -> list[ChainState]:
    """Return states that range from blaming the errors for large residuals to blaming A."""
    coefficients = robust_coefficients(regression)
    residual = regression.y - coefficients @ regression.design
    squared_residual = residual**2
    typical_variance = np.median(regression.variance)
    robust_a = np.median(squared_residual) + typical_variance
    plain_a = np.mean(squared_residual) + typical_variance
    alpha = law.alpha if law.has_fixed_alpha else squared_residual / regression.variance

    states = []
    # `position` is how far a start lies along that range. It also places ν within its bounds.
    positions = np.linspace(0.1, 0.9, _PILOTS)
    for a, position in zip(np.geomspace(robust_a, plain_a, _PILOTS), positions, strict=True):
        is_beyond_3_sigma = squared_residual > 9 * (a + regression.variance)
        is_outlier = is_beyond_3_sigma & (position < 0.7)
        inflation = np.where(is_outlier & law.has_outliers, alpha, 1.0)
        if law.all_outliers:
            theta = 1.0
        else:
            theta = (law.theta_a + is_outlier.sum()) / (law.theta_a + law.theta_b + len(residual))
        nu = law.nu_lower * (law.nu_upper / law.nu_lower) ** position
        point = np.array([*coefficients, math.log(a), theta, nu])
        states.append(ChainState(point, inflation, residual.copy()))
    return states


def _check_memory(state: ChainState, settings: HierarchicalSettings) -> None:
    points = max(2 * settings.chains * settings.draws, settings.warmup or 0)
    numbers = 2 * len(state.residual) * settings.chains + len(state.point) * points
    check_memory("so many chains, draws or warmup sweeps", 8 * numbers)


def _jump_rate(count: int) -> float:
    """Return the share of sweeps that jump. With many data, one mode holds nearly all the mass."""
    return max(min(300 / count, 1.0), 0.1)


def _copy(state: ChainState) -> ChainState:
    return ChainState._make(array.copy() for array in state)


def _modes(paths: Floats, free: Ints) -> Modes:
    """Return a mode for each pilot. `paths`, of shape (pilot, sweep, coordinate), is altered."""
    theta = np.clip(paths[..., THETA], 1e-300, 1 - 1e-15)
    paths[..., THETA] = np.log(theta / (1 - theta))
    paths[..., NU] = np.log(paths[..., NU])
    width = np.maximum(_WIDTH_PER_SD * paths.std(axis=1), 1e-12)
    return Modes(paths.mean(axis=1), width, free)
