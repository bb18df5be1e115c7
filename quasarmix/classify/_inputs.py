"""All that a classifier sees. Model files of version 1 rely on these definitions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quasarmix.archive import Archive
from quasarmix.core.arrays import Bools, Floats
from ._network import Network
from ._stream import draws_in_pieces

_EVIDENCE_OF = {
    "variable": "evidence_constant",
    "correlated": "evidence_white",
    "damped": "evidence_undamped",
}
INPUTS = ("ln_sigma", "ln_tau", *_EVIDENCE_OF)
# Evidence grows with the number of epochs and the brightness, which must not decide the class.
# It is cut off where it has settled its question.
_DECISIVE_EVIDENCE = 10.0


def verdicts_of(archive: Archive) -> Floats:
    """Return the inputs that a row's draws share, from 0 to 1 and of shape (input, row)."""
    summary = archive.read_summary(list(_EVIDENCE_OF.values()))
    return np.clip(np.array(list(summary.itercols())) / _DECISIVE_EVIDENCE, 0, 1)


def inputs_of(sigma: Floats, tau: Floats, verdicts: Floats) -> Any:
    """Return `INPUTS` of shape (input, row, draw), from draws of shape (row, draw)."""
    inputs = np.empty((len(INPUTS), *sigma.shape), np.float32)
    inputs[0], inputs[1], inputs[2:] = np.log(sigma), np.log(tau), verdicts[:, :, None]
    return inputs


def mean_probability(archive: Archive, networks: Sequence[Network], choice: Any) -> Floats:
    """Average each row's draws through ``networks[choice[row]]``; NaN where that is −1."""
    probability, verdicts = np.full(len(archive), np.nan), verdicts_of(archive)
    wanted: Bools = choice >= 0
    for rows, sigma, tau in draws_in_pieces(archive, wanted):
        for number, network in enumerate(networks):
            own = choice[rows] == number
            inputs = inputs_of(sigma[own], tau[own], verdicts[:, rows[own]])
            per_draw = network.probability(inputs.reshape(len(INPUTS), -1))
            probability[rows[own]] = per_draw.reshape(inputs.shape[1:]).mean(1, np.float64)
    return probability


def with_class_prior(probability: Floats, class_prior: float) -> Floats:
    """Apply Bayes' rule to probabilities at even prior odds."""
    quasar = class_prior * probability
    return quasar / (quasar + (1 - class_prior) * (1 - probability))
