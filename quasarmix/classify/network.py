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
    """Inputs held to the range of the training data, tanh layers, and log odds as outputs."""

    lower: Floats
    upper: Floats
    #: Each of shape (inputs, outputs).
    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def outputs(self, inputs: Any) -> Any:
        """Take inputs of shape (input, row) to log odds of shape (output, row)."""
        lower, upper = (np.float32(end[:, None]) for end in (self.lower, self.upper))
        layers = [
            (np.ascontiguousarray(weights.T, np.float32), np.float32(biases[:, None]))
            for weights, biases in zip(self.weights, self.biases, strict=True)
        ]
        log_odds = np.empty((self.biases[-1].size, inputs.shape[1]), np.float32)
        for start in range(0, inputs.shape[1], _ROWS_AT_ONCE):
            piece = slice(start, start + _ROWS_AT_ONCE)
            values = np.clip(inputs[:, piece], lower, upper, dtype=np.float32)
            for depth, (weights, biases) in enumerate(layers):
                values = weights @ (np.tanh(values, out=values) if depth else values)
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
    def from_dict(cls, plain: Mapping[str, Any], inputs: int, outputs: int) -> "Network":
        """Reverse `to_dict`, raising ValueError for numbers that make no network."""
        lower, upper = checked_numbers(plain["lower"]), checked_numbers(plain["upper"])
        weights, biases = (
            tuple(map(checked_numbers, plain[name])) for name in ("weights", "biases")
        )
        sizes = [inputs, *(layer.size for layer in biases)]
        if (
            not lower.shape == upper.shape == (inputs,)
            or [layer.shape for layer in weights] != list(pairwise(sizes))
            or any(layer.ndim != 1 for layer in biases)
            or sizes[-1] != outputs
        ):
            raise ValueError("the network's layers do not fit together")
        if (lower > upper).any():
            raise ValueError("a lower end of the inputs' range is above its upper end")
        return cls(lower, upper, weights, biases)


def checked_numbers(nested: Any, limit: float = 1e12) -> Floats:
    numbers = np.array(nested, dtype=np.float64)
    if not (np.abs(numbers) < limit).all():
        raise ValueError("it has numbers that are missing or far too large")
    return numbers
