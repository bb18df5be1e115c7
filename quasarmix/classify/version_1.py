"""The model of format version 1: one network, averaged over an archive's draws of σ and τ."""

import numpy as np

from quasarmix.archive import Archive
from quasarmix.core.arrays import Bools, Floats
from .network import Network
from .stream import draws_in_pieces

_EVIDENCE_OF = {
    "variable": "evidence_constant",
    "correlated": "evidence_white",
    "damped": "evidence_undamped",
}
INPUTS = ("ln_sigma", "ln_tau", *_EVIDENCE_OF)
# Evidence grows with the number of epochs and the brightness, which must not decide the class.
# It is cut off where it has settled its question.
_DECISIVE_EVIDENCE = 10.0
# This bound keeps float32's exponential finite.
_LOWEST_LOG_ODDS = -80


def mean_probability(archive: Archive, network: Network, wanted: Bools) -> Floats:
    """Return P(quasar) at even prior odds for the wanted rows, and NaN for the rest."""
    summary = archive.read_summary(list(_EVIDENCE_OF.values()))
    evidence = np.array(list(summary.itercols()))
    scaled_evidence = np.clip(evidence / _DECISIVE_EVIDENCE, 0, 1)

    probability = np.full(len(archive), np.nan)
    for rows, draws in draws_in_pieces(archive, wanted):
        sigma = draws["sigma"]
        tau = draws["tau"]
        # The shape is (input, row, draw), in the order of `INPUTS`.
        inputs = np.empty((len(INPUTS), *sigma.shape), np.float32)
        inputs[0] = np.log(sigma)
        inputs[1] = np.log(tau)
        inputs[2:] = scaled_evidence[:, rows, None]

        log_odds = network.outputs(inputs.reshape(len(INPUTS), -1)).reshape(sigma.shape)
        probability_per_draw = 1 / (1 + np.exp(-np.maximum(log_odds, _LOWEST_LOG_ODDS)))
        probability[rows] = probability_per_draw.mean(axis=1, dtype=np.float64)
    return probability


def with_class_prior(probability: Floats, class_prior: float) -> Floats:
    """Take P(quasar) from even prior odds to the share `class_prior` of quasars, by Bayes' rule."""
    quasar = class_prior * probability
    other = (1 - class_prior) * (1 - probability)
    return quasar / (quasar + other)
