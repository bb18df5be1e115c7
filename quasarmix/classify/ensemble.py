"""The model of format version 2: networks that judge a light curve's traits, and what they know."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from .network import Network, checked_numbers

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Its inputs are the traits and then the user's columns, in which NaN means missing."""

    #: The outputs. The first is the quasars'.
    kinds: tuple[str, ...]
    columns: tuple[str, ...]
    #: Of the inputs and then of whether each column is missing.
    centre: Floats
    scale: Floats
    networks: tuple[Network, ...]
    #: Typical standardised inputs of the training, and how far from them a familiar one can be.
    prototypes: Floats
    reach: float

    def standardised(self, inputs: Floats) -> Floats:
        whole = with_missing(inputs, len(self.columns))
        return np.nan_to_num((whole - self.centre) / self.scale).clip(-1e3, 1e3)

    def judge(self, inputs: Floats) -> tuple[Floats, Bools]:
        """Return each row's probabilities at even odds of a quasar, and whether it is familiar."""
        standard, probability = self.standardised(inputs), np.zeros((len(inputs), len(self.kinds)))
        for network in self.networks:
            outputs = network.outputs(standard.T).T.astype(np.float64)
            odds = np.exp(outputs - outputs.max(axis=1, keepdims=True))
            probability += odds / odds.sum(axis=1, keepdims=True) / len(self.networks)
        is_near = distances(standard, self.prototypes) <= self.reach
        return probability, is_near & np.isfinite(inputs[:, 0])

    def to_dict(self) -> dict[str, Any]:
        """Return the model as data that JSON can hold."""
        plain = {name: getattr(self, name) for name in ("kinds", "columns", "reach")}
        plain |= {name: getattr(self, name).tolist() for name in ("centre", "scale", "prototypes")}
        return plain | {"networks": [network.to_dict() for network in self.networks]}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any], traits: int) -> "Ensemble":
        """Reverse `to_dict`, raising ValueError for data that make no model."""
        kinds, columns = (tuple(map(str, plain[name])) for name in ("kinds", "columns"))
        size = traits + 2 * len(columns)
        centre, scale, prototypes, reach = (
            checked_numbers(plain[name], np.inf)
            for name in ("centre", "scale", "prototypes", "reach")
        )
        networks = tuple(Network.from_dict(each, size, len(kinds)) for each in plain["networks"])
        is_whole = centre.shape == scale.shape == prototypes.shape[1:] == (size,)
        if not (is_whole and networks and len(kinds) > 1 and (scale > 0).all()):
            raise ValueError("its parts do not fit together")
        return cls(kinds, columns, centre, scale, networks, prototypes, float(reach))


def with_missing(inputs: Floats, columns: int) -> Floats:
    """Append whether each of the last `columns` is missing."""
    return np.hstack([inputs, np.isnan(inputs[:, inputs.shape[1] - columns :])])


def distances(standard: Floats, prototypes: Floats) -> Floats:
    """Return each row's distance from the nearest prototype."""
    squares = np.square(standard).sum(axis=1)
    for start in range(0, len(standard), _ROWS_AT_ONCE):
        piece = slice(start, start + _ROWS_AT_ONCE)
        squares[piece] += (
            np.square(prototypes).sum(axis=1) - 2 * standard[piece] @ prototypes.T
        ).min(axis=1)
    return np.sqrt(np.maximum(squares, 0))
