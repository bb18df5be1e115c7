"""The evidence and the flags of a fit, once its posterior is known."""

from collections.abc import Callable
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
    evidence: Evidence
    #: Gives the draws that the prior favours most. It is called only if the source varies.
    favoured_draws: Callable[[Peak], FavouredDraws]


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
    return Weighing(evidence.columns(), evidence, favoured_draws)


def judged(row: Row, visits: LightCurve, weighing: Weighing, *, converged: bool) -> Row:
    """Return `row` with its evidence and its flags."""
    row = row | weighing.columns
    pull = _prior_pull(weighing) if is_variable(row) else 0.0
    row["flags"] = ",".join(flags_of(visits, converged, row, pull))
    return row


def _prior_pull(weighing: Weighing) -> float:
    """Return the ln likelihood that the posterior gives up in order to gain as much ln prior.

    A loss that the prior does not repay comes from the error model instead, and does not count.
    """
    draws = weighing.favoured_draws(weighing.evidence.peak)
    if draws.ln_prior_gain <= LARGEST_PRIOR_PULL:  # then no loss can raise the flag
        return draws.ln_prior_gain
    loss = likelihood_lost(weighing.evidence, draws.ln_sigma, draws.ln_tau)
    return min(loss, draws.ln_prior_gain)
