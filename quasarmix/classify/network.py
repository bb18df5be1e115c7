"""A small neural network, evaluated with numpy alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats

# The activations of this many rows stay in the processor's cache.
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron with tanh activations, whose outputs are log odds.

    The first layer computes h = Wᵀ x + b from the inputs x, and each later one Wᵀ tanh(h) + b.
    """

    #: The range of each input in the training set. Inputs are clipped to it.
    lower: Floats
    upper: Floats
    #: Each layer's W, of shape (inputs, outputs).
    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def outputs(self, inputs: Any) -> Any:
        """Take inputs of shape (input, row) to log odds of shape (output, row)."""
        lower = np.float32(self.lower[:, None])
        upper = np.float32(self.upper[:, None])
        layers = [
            (np.ascontiguousarray(weights.T, np.float32), np.float32(biases[:, None]))
            for weights, biases in zip(self.weights, self.biases, strict=True)
        ]

        n_outputs = self.biases[-1].size
        n_rows = inputs.shape[1]
        log_odds = np.empty((n_outputs, n_rows), np.float32)
        for start in range(0, n_rows, _ROWS_AT_ONCE):
            piece = slice(start, start + _ROWS_AT_ONCE)
            values = np.clip(inputs[:, piece], lower, upper, dtype=np.float32)
            for depth, (weights, biases) in enumerate(layers):
                if depth > 0:
                    np.tanh(values, out=values)
                values = weights @ values
                values += biases
            log_odds[:, piece] = values
        return log_odds

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers as data that JSON can hold."""
        return {
            "lower": self.lower.tolist(),
            "upper": self.upper.tolist(),
            "weights": [layer.tolist() for layer in self.weights],
            "biases": [layer.tolist() for layer in self.biases],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], *, n_inputs: int, n_outputs: int) -> "Network":
        """Reverse `to_dict`, raising ValueError for numbers that make no network."""
        lower = checked_numbers(stored["lower"])
        upper = checked_numbers(stored["upper"])
        weights = tuple(map(checked_numbers, stored["weights"]))
        biases = tuple(map(checked_numbers, stored["biases"]))

        sizes = [n_inputs, *(layer.size for layer in biases)]
        if (
            not lower.shape == upper.shape == (n_inputs,)
            or [layer.shape for layer in weights] != list(pairwise(sizes))
            or any(layer.ndim != 1 for layer in biases)
            or sizes[-1] != n_outputs
        ):
            raise ValueError("the network's layers do not fit together")
        if (lower > upper).any():
            raise ValueError("a lower end of the inputs' range is above its upper end")
        return cls(lower, upper, weights, biases)


def checked_numbers(nested: Any, limit: float = 1e12) -> Floats:
    """Return nested lists as an array; raise ValueError unless all lie within ±`limit`."""
    numbers = np.array(nested, dtype=np.float64)
    if not (np.abs(numbers) < limit).all():
        raise ValueError("it has numbers that are missing or far too large")
    return numbers
