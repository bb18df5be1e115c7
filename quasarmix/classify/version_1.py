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


def mean_probability(archive: Archive, network: Network, wanted: Bools) -> Floats:
    """Return P(quasar) at even prior odds for the wanted rows, and NaN for the rest."""
    summary = archive.read_summary(list(_EVIDENCE_OF.values()))
    verdicts = np.clip(np.array(list(summary.itercols())) / _DECISIVE_EVIDENCE, 0, 1)
    probability = np.full(len(archive), np.nan)
    for rows, sigma, tau in draws_in_pieces(archive, wanted):
        inputs = np.empty((len(INPUTS), *sigma.shape), np.float32)
        inputs[0], inputs[1], inputs[2:] = np.log(sigma), np.log(tau), verdicts[:, rows, None]
        log_odds = network.outputs(inputs.reshape(len(INPUTS), -1)).reshape(sigma.shape)
        # The bound keeps float32's exponential finite.
        probability[rows] = (1 / (1 + np.exp(-np.maximum(log_odds, -80)))).mean(1, np.float64)
    return probability
