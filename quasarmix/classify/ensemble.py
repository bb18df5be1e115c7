"""The model of format versions 2 and 3: several networks that classify a light curve by its traits.

The traits are the numbers that `signals.traits_of` computes from the epochs. Networks give
confident answers even far from their training set, so the model also keeps prototypes of that set.
A row is familiar if it is near one of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from .network import Network, checked_numbers

_ROWS_AT_ONCE = 4096
# Standardised inputs are clipped to this size, which keeps their squares finite.
_LARGEST_STANDARDISED = 1e3


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Networks whose probabilities are averaged. The fields are named as in the model's file.

    Inputs have the shape (row, input). They are the traits and then the user's `columns`, in
    which NaN means missing.
    """

    #: The kinds of object, one for each output of a network. The first is the quasars'.
    kinds: tuple[str, ...]
    columns: tuple[str, ...]
    #: The means and standard deviations of what `with_missing_indicators` returns.
    centre: Floats
    scale: Floats
    networks: tuple[Network, ...]
    #: The centres of clusters in the standardised training set, of shape (prototype, input).
    prototypes: Floats
    #: The largest distance from the nearest prototype at which a row is familiar.
    reach: float

    @property
    def n_traits(self) -> int:
        """How many of the traits the networks take. Those of format version 2 take fewer."""
        return len(self.centre) - 2 * len(self.columns)

    def standardised(self, inputs: Floats) -> Floats:
        """Return the inputs as the networks take them. A missing one becomes 0, the mean."""
        extended = with_missing_indicators(inputs, len(self.columns))
        standardised = np.nan_to_num((extended - self.centre) / self.scale)
        return standardised.clip(-_LARGEST_STANDARDISED, _LARGEST_STANDARDISED)

    def predict(self, inputs: Floats) -> tuple[Floats, Bools]:
        """Return each row's probability of each kind, and whether the row is familiar.

        The probabilities assume even prior odds of a quasar.
        """
        standardised = self.standardised(inputs)
        probability = np.zeros((len(inputs), len(self.kinds)))
        for network in self.networks:
            log_odds = network.outputs(standardised.T).T.astype(np.float64)
            probability += _softmax(log_odds) / len(self.networks)

        is_near = distance_to_nearest(standardised, self.prototypes) <= self.reach
        # A curve with too few nights has NaN for its traits.
        has_traits = np.isfinite(inputs[:, 0])
        return probability, is_near & has_traits

    def to_dict(self) -> dict[str, Any]:
        """Return the model as data that JSON can hold."""
        return {
            "kinds": self.kinds,
            "columns": self.columns,
            "reach": self.reach,
            "centre": self.centre.tolist(),
            "scale": self.scale.tolist(),
            "prototypes": self.prototypes.tolist(),
            "networks": [network.to_dict() for network in self.networks],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], n_traits: int) -> "Ensemble":
        """Reverse `to_dict`, raising ValueError for data that make no model."""
        kinds = tuple(map(str, stored["kinds"]))
        columns = tuple(map(str, stored["columns"]))
        centre = checked_numbers(stored["centre"], limit=np.inf)
        scale = checked_numbers(stored["scale"], limit=np.inf)
        prototypes = checked_numbers(stored["prototypes"], limit=np.inf)
        reach = checked_numbers(stored["reach"], limit=np.inf)

        # Each of the user's columns comes with an indicator of whether it is missing.
        n_inputs = n_traits + 2 * len(columns)
        networks = tuple(
            Network.from_dict(network, n_inputs=n_inputs, n_outputs=len(kinds))
            for network in stored["networks"]
        )

        shapes_agree = centre.shape == scale.shape == prototypes.shape[1:] == (n_inputs,)
        if not (shapes_agree and networks and len(kinds) > 1 and (scale > 0).all()):
            raise ValueError("its parts do not fit together")
        return cls(
            kinds=kinds,
            columns=columns,
            centre=centre,
            scale=scale,
            networks=networks,
            prototypes=prototypes,
            reach=float(reach),
        )


def with_missing_indicators(inputs: Floats, n_columns: int) -> Floats:
    """Append an input for each of the last `n_columns`: 1 where that is missing, and else 0."""
    n_traits = inputs.shape[1] - n_columns
    return np.hstack([inputs, np.isnan(inputs[:, n_traits:])])


def distance_to_nearest(standardised: Floats, prototypes: Floats) -> Floats:
    """Return each row's Euclidean distance from the nearest prototype.

    For a row x and a prototype p, |x − p|² = |x|² + (|p|² − 2 x·p). Only the bracket depends on
    the prototype, and one matrix product gives it for all of them.
    """
    squared_distance = np.square(standardised).sum(axis=1)
    squared_norms = np.square(prototypes).sum(axis=1)
    for start in range(0, len(standardised), _ROWS_AT_ONCE):
        piece = slice(start, start + _ROWS_AT_ONCE)
        brackets = squared_norms - 2 * standardised[piece] @ prototypes.T
        squared_distance[piece] += brackets.min(axis=1)
    # Rounding can make a square slightly negative.
    return np.sqrt(np.maximum(squared_distance, 0))


def _softmax(log_odds: Floats) -> Floats:
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
