"""The blocks of coordinates that a sweep moves in turn, and their proposals.

A proposal that is fitted to the chains is seldom accepted in more than a dozen dimensions, and a
fit of many curves has far more. So each curve moves on its own, which also lets each change mode
on its own. What the curves can only do together is left to one more block, which moves along the
principal axes of the draws.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.mixture import ErrorLaw
from quasarmix.processes.state_space import Component, broad_proposal, fitted_proposal
from quasarmix.processes.state_space.kernels.proposal import Proposal
from quasarmix.processes.state_space.kernels.sweep import Moves
from .design import ABSENT, LN_SIGMA, OF_A_SERIES, Design
from .kernels.sweep import Plan

# The jitters and gains of further instruments move in blocks of about this many.
_INSTRUMENT_BLOCK = 4
_MOST_COMPONENTS = 4
_PRINCIPAL_AXES = 5
# The block of those axes takes a step for every so many other blocks.
_BLOCKS_PER_AXIS_STEP = 4
# The first steps of each quantity but the lag, before any has been fitted.
_FIRST_STEPS = {"sigma": 0.3, "amplitude": 0.3, "gain": 0.1, "offset": 0.1, "smoothed_share": 1.5}
_OTHER_FIRST_STEP = 0.7


class Block(NamedTuple):
    """Coordinates that move together."""

    rows: Ints
    #: Its steps in a sweep, as multiples of those of the `Moves`.
    jumps: int = 1
    walks: int = 1
    #: For each of the first few `rows`, further rows that take the same step as it does.
    followers: Sequence[Ints] = ()


class _Move(NamedTuple):
    """A block as `Plan` has it."""

    to_block: Floats
    directions: Floats
    proposal: Proposal
    jumps: int
    walks: int


def blocks_of(design: Design) -> list[Block]:
    """Return blocks that cover every coordinate."""
    of_instruments = []
    of_curve: list[list[int]] = [[] for _ in design.curves]
    for row, each in enumerate(design.coordinates):
        if each.quantity in OF_A_SERIES and (each.place or 0) >= len(design.curves):
            of_instruments.append(row)
        else:
            of_curve[each.curve].append(row)

    blocks = [Block(np.array(rows)) for rows in of_curve]
    if of_instruments:
        parts = -(-len(of_instruments) // _INSTRUMENT_BLOCK)
        blocks += [Block(rows) for rows in np.array_split(of_instruments, parts)]
    if len(design.echoes) == 1:
        # Two modes of a lag may differ in the source's coordinates too.
        return [*blocks, Block(np.array(of_curve[0] + of_curve[1]), jumps=2, walks=0)]
    return [*blocks, _against_reference(design)]


def _against_reference(design: Design) -> Block:
    """Return the block that moves all echoes at once, which is to move the reference alone."""
    lags = design.rows.lag[1:]
    amplitudes = design.rows.amplitude[1:]
    if amplitudes[0] == ABSENT:
        return Block(lags[:1], followers=[lags])
    return Block(np.array([lags[0], amplitudes[0], LN_SIGMA]), followers=[lags, amplitudes])


def first_steps(design: Design, lag_step: float) -> Floats:
    """Return a width for each coordinate's first proposal."""
    steps = _FIRST_STEPS | {"lag": lag_step}
    widths = [steps.get(each.quantity, _OTHER_FIRST_STEP) for each in design.coordinates]
    return np.minimum(widths, [each.prior.sd for each in design.coordinates])


class Proposals:
    """A proposal for each block. Part of each stays on a broad one, which covers every mode."""

    def __init__(self, blocks: Sequence[Block], broad: Sequence[Proposal], dimension: int) -> None:
        self._blocks = blocks
        self._broad = broad
        self._dimension = dimension
        self._current = broad
        self._along_axes: list[_Move] = []

    @classmethod
    def about(cls, blocks: Sequence[Block], centre: Floats, width: Floats) -> "Proposals":
        """Return proposals whose coordinates are independent."""
        broad = [broad_proposal([Component(centre[b.rows], width[b.rows])]) for b in blocks]
        return cls(blocks, broad, len(centre))

    def fit(self, points: Floats, rng: np.random.Generator) -> None:
        """Fit each block's proposal to points of shape (point, coordinate)."""
        self._current = [
            fitted_proposal(points[:, block.rows], broad, rng, _MOST_COMPONENTS)
            for block, broad in zip(self._blocks, self._broad, strict=True)
        ]

    def fit_axes(self, points: Floats, rng: np.random.Generator) -> None:
        """Also move along the first principal axes of the points' correlation matrix."""
        sd = points.std(axis=0) + 1e-12
        _, _, axes = np.linalg.svd((points - points.mean(axis=0)) / sd, full_matrices=False)
        to_block = axes[:_PRINCIPAL_AXES] / sd
        along = points @ to_block.T
        broad = broad_proposal([Component(along.mean(axis=0), 2 * along.std(axis=0) + 1e-6)])
        proposal = fitted_proposal(along, broad, rng, _MOST_COMPONENTS)
        steps = math.ceil(len(self._blocks) / _BLOCKS_PER_AXIS_STEP)
        self._along_axes = [_Move(to_block, axes[:_PRINCIPAL_AXES] * sd, proposal, steps, steps)]

    def keep(self) -> None:
        """Make the present proposals the broad ones, so that no later fit forgets their modes."""
        self._broad = self._current

    def plan(self, law: ErrorLaw, moves: Moves) -> Plan:
        """Return the plan of sweeps with the present proposals."""
        steps = [*map(self._move_of, self._blocks, self._current), *self._along_axes]
        proposals = [each.proposal for each in steps]
        return Plan(
            law=law,
            sizes=np.array([len(each.to_block) for each in steps]),
            to_block=_stacked([each.to_block for each in steps]),
            directions=_stacked([each.directions for each in steps]),
            proposals=Proposal._make(map(_stacked, zip(*proposals, strict=True))),
            components=np.array([len(proposal.weight) for proposal in proposals]),
            jumps=np.array([each.jumps * moves.jumps for each in steps]),
            walks=np.array([each.walks * moves.walks for each in steps]),
            walk_range=moves.walk_range,
            first_sweep=0,
            thin=1,
        )

    def _move_of(self, block: Block, proposal: Proposal) -> _Move:
        to_block = np.eye(self._dimension)[block.rows]
        directions = to_block.copy()
        for leader, followers in enumerate(block.followers):
            directions[leader, followers] = 1.0
        return _Move(to_block, directions, proposal, block.jumps, block.walks)


def _stacked(arrays: Sequence[Floats]) -> Floats:
    """Stack arrays of different shapes, each padded with zeros."""
    stack = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)))
    for layer, array in zip(stack, arrays, strict=True):
        layer[tuple(map(slice, array.shape))] = array
    return stack
