"""The evidence and the flags of a fit, once its posterior is known."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import FavouredDraws, Peak, Problem
from quasarmix.signals import Evidence, likelihood_lost, weigh_evidence
from .flags import LARGEST_PRIOR_PULL, flags_of, is_variable


class Weighing(NamedTuple):
    """The evidence of a dataset, given the fitted jitter and any fitted offsets."""

    #: The summary's columns of evidence.
    columns: Row
    #: Gives the ln likelihood that the posterior gives up in order to gain as much ln prior. It is
    #: called only if the source varies.
    prior_pull: Callable[[], float]


def weigh_one_curve(
    problem: Problem,
    first_look: Evidence,
    row: Row,
    favoured_draws: Callable[[Peak], FavouredDraws],
) -> Weighing:
    """Weigh a single curve. Without a jitter in `row`, the first look at it stands."""
    evidence = first_look
    if "jitter" in row:
        evidence = weigh_evidence(problem.curve, jitter=row["jitter"] / problem.scale)
    return Weighing(evidence.columns(), partial(pull_on_walk, evidence, favoured_draws))


def judged(row: Row, visits: LightCurve, weighing: Weighing, *, converged: bool) -> Row:
    """Return `row` with its evidence and its flags."""
    row = row | weighing.columns
    pull = weighing.prior_pull() if is_variable(row) else 0.0
    row["flags"] = ",".join(flags_of(visits, converged, row, pull))
    return row


def pull_on_walk(evidence: Evidence, favoured_draws: Callable[[Peak], FavouredDraws]) -> float:
    """Return `Weighing.prior_pull` of a damped random walk.

    A loss that the prior does not repay comes from the error model instead, and does not count.
    """
    draws = favoured_draws(evidence.peak)
    if draws.ln_prior_gain <= LARGEST_PRIOR_PULL:  # then no loss can raise the flag
        return draws.ln_prior_gain
    loss = likelihood_lost(evidence, draws.ln_sigma, draws.ln_tau)
    return min(loss, draws.ln_prior_gain)
