"""What a process supplies to the general filter.

The process is a vector x of a few states, which are scaled so that in the long run they are
independent and standard normal. From one epoch to the next, and at an epoch,

    x → A x + N(0, I − AAᵀ),        y = hᵀx + ε.

So the transition A and the loadings h define it. The first few states may be coupled by A. Each of
the others only decays, as a damped random walk does, or stays as it is, as an unknown mean does.

A `model` is a named tuple of a process's epochs and priors. A `system` is one that also has a value
of each parameter in each lane. The functions here have no code of their own: a process gives each
of them a body with `core.compiled.jit.implements`.
"""

from typing import Any, NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import Lanes


class Sizes(NamedTuple):
    """If these are constants, the compiler unrolls the filter's loops."""

    coupled: int
    states: int


class Step(NamedTuple):
    """A and h at one epoch. Each element is a row of lanes, and a matrix is stored row by row."""

    #: The block of A for the coupled states.
    transition: Floats
    #: The diagonal of A. Its rows for the coupled states are not used.
    decay: Floats
    loading: Floats


def sizes_of(system: Any) -> Sizes:
    """Return the numbers of states."""
    raise NotImplementedError


def write_step(system: Any, epoch: int, step: Step) -> tuple[Lanes, Lanes]:
    """Write the transition into an epoch, and its loadings. The first transition may be any.

    Return the epoch's value, and the variance of its error if it is no outlier.
    """
    raise NotImplementedError


def system_at(model: Any, point: Floats) -> Any:
    """Return the system at a point, which has a row of lanes for each sampled coordinate."""
    raise NotImplementedError


def log_prior(model: Any, point: Floats) -> Lanes:
    """Return the ln prior density of a point, up to a constant."""
    raise NotImplementedError
