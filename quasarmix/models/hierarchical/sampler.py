"""Start, tune and run the chains of a hierarchical fit."""

import math
from typing import Any

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.mixture import ErrorLaw
from .kernels.state import LOG_A, NU, THETA, Model, Modes, State
from .kernels.sweep import Totals, Tuning, run_chain
from .problem import Problem
from .settings import HierarchicalSettings
from .summary import Effects

_PILOTS = 6
_PILOT_SWEEPS = 120
_DEFAULT_WARMUP = 100
_POSITIONS = {"theta": THETA, "nu": NU}
# Datum updates per call of the kernel, which Ctrl-C cannot interrupt.
_WORK_PER_CALL = 2_000_000


def robust_coefficients(model: Model) -> Floats:
    """Return a regression that ignores outliers, by reweighting with Cauchy weights."""
    residual = model.y
    for _ in range(20):
        root_weight = (np.median(residual**2) + model.variance + residual**2) ** -0.5
        weighted = (model.design * root_weight).T
        coefficients: Any = np.linalg.lstsq(weighted, model.y * root_weight)[0]
        residual = model.y - coefficients @ model.design
    return coefficients


class Sampler:
    """Chains that carry on from one call of `sample` to the next."""

    def __init__(
        self,
        problem: Problem,
        names: tuple[str, ...],
        law: ErrorLaw,
        settings: HierarchicalSettings,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._names, self._law, self._rng = problem, names, law, rng
        self._draws = settings.draws
        self._sampled = {name: _POSITIONS[name] for name in settings.parameters}
        self._totals = self._empty_totals()
        pilots = self._starts()
        size, count = problem.model.design.shape
        points = max(2 * settings.chains * settings.draws, settings.warmup or 0)
        numbers = 2 * count * settings.chains + len(pilots[0].point) * points
        check_memory("so many chains, draws or warmup sweeps", 8 * numbers)
        free = np.array([*range(size), LOG_A, *self._sampled.values()], dtype=np.int64)
        self._tuning = Tuning(
            slice_width=2.0,
            jump_rate=0.0,
            modes=Modes(np.empty((0, 0)), np.empty((0, 0)), free),
            trial=_copy(pilots[0]),
            triangle=np.empty((size + 1, size + 1)),
        )
        paths = np.array([self._advance(pilot, _PILOT_SWEEPS, 1) for pilot in pilots])
        modes = _modes(paths[:, _PILOT_SWEEPS // 4 :], free)
        self._tuning = self._tuning._replace(
            slice_width=5.0 * float(modes.width[:, LOG_A].max()),
            jump_rate=_jump_rate(count),
            modes=modes,
        )
        spread = np.linspace(0, _PILOTS - 1, settings.chains).round().astype(int)
        self._states = [_copy(pilots[pilot]) for pilot in spread]
        for state in self._states:
            self._advance(state, _DEFAULT_WARMUP if settings.warmup is None else settings.warmup, 1)

    def sample(self, thin: int) -> Posterior:
        """Return a fresh set of draws, in the data's units."""
        self._totals = self._empty_totals()
        points = np.array([self._advance(state, self._draws, thin) for state in self._states])
        beta = self._problem.beta(points[..., :LOG_A])
        posterior = {name: beta[..., j].copy() for j, name in enumerate(self._names)}
        posterior["A"] = np.exp(points[..., LOG_A]) * self._problem.scale**2
        return posterior | {name: points[..., j].copy() for name, j in self._sampled.items()}

    def effects(self) -> Effects:
        """Return the summaries of the last call of `sample`."""
        kept = self._draws * len(self._states)
        outlier, shrinkage, effect, square = (total / kept for total in self._totals[:4])
        centre, scale = self._problem.centre, self._problem.scale
        return Effects(
            outlier_probability=outlier,
            random_effects=centre + scale * (self._totals.origin + effect),
            random_effects_sd=scale * np.sqrt(square - effect**2),
            shrinkage=shrinkage,
        )

    def _empty_totals(self) -> Totals:
        return Totals(*np.zeros((len(Totals._fields), len(self._problem.model.y))))

    def _advance(self, state: State, draws: int, thin: int) -> Floats:
        model, points = self._problem.model, np.empty((draws, len(state.point)))
        stride = max(_WORK_PER_CALL // (thin * len(model.y)), 1)
        for start in range(0, draws, stride):
            block = points[start : start + stride]
            with deferred_interrupt():
                run_chain(
                    self._rng, model, self._law, self._tuning, state, thin, block, self._totals
                )
        return points

    def _starts(self) -> list[State]:
        """States that range from blaming the errors for large residuals to blaming A."""
        model, law = self._problem.model, self._law
        coefficients = robust_coefficients(model)
        residual = model.y - coefficients @ model.design
        floor = np.median(model.variance)
        scatters = np.geomspace(
            np.median(residual**2) + floor, np.mean(residual**2) + floor, _PILOTS
        )
        states = []
        for scatter, share in zip(scatters, np.linspace(0.1, 0.9, _PILOTS), strict=True):
            is_outlier = (residual**2 > 9 * (scatter + model.variance)) & (share < 0.7)
            alpha = law.alpha if law.has_fixed_alpha else residual**2 / model.variance
            inflation = np.where(is_outlier & law.has_outliers, alpha, 1.0)
            theta = (law.theta_a + is_outlier.sum()) / (law.theta_a + law.theta_b + len(residual))
            nu = law.nu_lower * (law.nu_upper / law.nu_lower) ** share
            point = [*coefficients, math.log(scatter), 1.0 if law.all_outliers else theta, nu]
            states.append(State(np.array(point), inflation, residual.copy()))
        return states


def _jump_rate(count: int) -> float:
    """With many data one mode all but always holds the whole posterior, so jumps thin out."""
    return max(min(300 / count, 1.0), 0.1)


def _copy(state: State) -> State:
    return State(*(array.copy() for array in state))


def _modes(paths: Floats, free: np.ndarray) -> Modes:
    """Describe each pilot's path, of shape (sweep, coordinate), a little too widely."""
    theta = np.clip(paths[..., THETA], 1e-300, 1 - 1e-15)
    paths[..., THETA], paths[..., NU] = np.log(theta / (1 - theta)), np.log(paths[..., NU])
    return Modes(paths.mean(axis=1), np.maximum(0.65 * paths.std(axis=1), 1e-12), free)
