"""Fitting an `Ensemble` with scikit-learn."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from .ensemble import Ensemble, distance_to_nearest, with_missing_indicators
from .network import Network

_N_NETWORKS = 3
_HIDDEN_LAYER_SIZES = (48, 24)
# Up to this many rows are fitted at once, by L-BFGS. More are fitted in batches, by Adam.
_MOST_ROWS_AT_ONCE = 1500
_BATCH_SIZE = 256
_ADAM_STEPS = 10_000
_FEWEST_ADAM_PASSES = 10
# The precision of the weights' normal prior, against a likelihood in which each row counts once.
_WEIGHT_PRECISION = 8.0
# The log odds of a kind that a network never saw, which can happen in one fold.
_UNSEEN_LOG_ODDS = -50.0

_MOST_PROTOTYPES = 150
_ROWS_PER_PROTOTYPE = 20
# The reach is this factor times the distance from a prototype that only this share of the training
# rows exceed. The padding keeps it above 0 where the rows coincide with the prototypes.
_REACH_FACTOR = 1.3
_SHARE_BEYOND = 0.001
_REACH_PADDING = 0.1

# A trait that hardly varies in the training must not make every other value unfamiliar.
_LEAST_SCALE = 0.1
# A network's numbers are rounded, which keeps the model's file small.
_DECIMALS = 4


def learn(
    inputs: Floats,
    kind: Ints,
    weight: Floats,
    *,
    kinds: Sequence[str],
    columns: Sequence[str],
    rng: np.random.Generator,
) -> Ensemble:
    """Train an ensemble on `inputs`, which are the traits and then the user's `columns`.

    `kind` is each row's index into `kinds`, and is 0 for a quasar. Each row's `weight` counts only
    within its class, since the quasars together get as much weight as all the others.
    """
    extended = np.ma.masked_invalid(with_missing_indicators(inputs, len(columns)))
    centre = extended.mean(axis=0).filled(0)
    scale = _scales(extended, n_traits=inputs.shape[1] - len(columns), n_columns=len(columns))
    standardised = ((extended - centre) / scale).filled(0)
    weight = _balanced(weight, is_quasar=kind == 0)

    # scikit-learn warns when it stops short of convergence. But the last digits of the loss change
    # no class, and cross-validation judges the result.
    with warnings.catch_warnings(action="ignore"):
        perceptrons = [
            fitted_perceptron(standardised, kind, weight, rng) for _ in range(_N_NETWORKS)
        ]
        prototypes = _prototypes(standardised, rng)

    networks = [network_of(perceptron, standardised, len(kinds)) for perceptron in perceptrons]
    return Ensemble(
        kinds=tuple(kinds),
        columns=tuple(columns),
        centre=centre,
        scale=scale,
        networks=tuple(networks),
        prototypes=prototypes,
        reach=_reach(standardised, prototypes),
    )


def _scales(extended: np.ma.MaskedArray, *, n_traits: int, n_columns: int) -> Floats:
    """Return the standard deviation of each input, raised to `_LEAST_SCALE` where that is apt.

    The user's columns are exempt unless they are constant, because their units are unknown.
    """
    sd = extended.std(axis=0).filled(0)
    is_user_column = np.zeros(len(sd), bool)
    is_user_column[n_traits : n_traits + n_columns] = True
    return np.where(is_user_column & (sd > 0), sd, np.maximum(sd, _LEAST_SCALE))


def _balanced(weight: Floats, is_quasar: Bools) -> Floats:
    """Rescale the weights so that their mean is 1 and the quasars have half of their sum."""
    class_total = np.where(is_quasar, weight @ is_quasar, weight @ ~is_quasar)
    return weight * len(weight) / 2 / class_total


def _prototypes(standardised: Floats, rng: np.random.Generator) -> Floats:
    """Return the centres of k-means clusters of the training rows."""
    from sklearn.cluster import KMeans

    n_prototypes = min(len(standardised) // _ROWS_PER_PROTOTYPE + 2, _MOST_PROTOTYPES)
    clusters = KMeans(n_prototypes, n_init=1, max_iter=20, random_state=_sklearn_seed(rng))
    return clusters.fit(standardised).cluster_centers_.round(2)


def _reach(standardised: Floats, prototypes: Floats) -> float:
    """Return how far from the nearest prototype a row may be and still count as familiar."""
    distances = distance_to_nearest(standardised, prototypes)
    nearly_farthest = np.quantile(distances, 1 - _SHARE_BEYOND, method="higher")
    reach = _REACH_FACTOR * nearly_farthest + _REACH_PADDING
    # A small training set understates how far the next row may be.
    reach *= 1 + _ROWS_PER_PROTOTYPE / len(standardised)
    return round(float(reach), 3)


def _sklearn_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def fitted_perceptron(
    standardised: Floats, kind: Ints, weight: Floats, rng: np.random.Generator
) -> Any:
    """Return one of scikit-learn's multilayer perceptrons, fitted from a random start."""
    from sklearn.neural_network import MLPClassifier

    n_rows = len(kind)
    if n_rows <= _MOST_ROWS_AT_ONCE:
        solver = "lbfgs"
        l2_penalty = 1.0
        max_iter = 100
    else:
        solver = "adam"
        # The penalty is applied to every batch, so each gets its share of the prior.
        l2_penalty = _WEIGHT_PRECISION * _BATCH_SIZE / n_rows
        # For Adam, an iteration is a pass over all the rows.
        max_iter = max(_ADAM_STEPS * _BATCH_SIZE // n_rows, _FEWEST_ADAM_PASSES)

    perceptron = MLPClassifier(
        _HIDDEN_LAYER_SIZES,
        activation="tanh",
        solver=solver,
        alpha=l2_penalty,
        batch_size=_BATCH_SIZE,
        learning_rate_init=0.002,
        max_iter=max_iter,
        tol=1e-5,
        random_state=_sklearn_seed(rng),
    )
    return perceptron.fit(standardised.astype(np.float32), kind, sample_weight=weight)


def network_of(perceptron: Any, standardised: Floats, n_kinds: int) -> Network:
    """Return a fitted perceptron as plain numbers, given the rows that it was trained on."""
    output_weights, output_biases = _output_layer(perceptron, n_kinds)
    weights = [*perceptron.coefs_[:-1], output_weights]
    biases = [*perceptron.intercepts_[:-1], output_biases]
    return Network(
        lower=standardised.min(axis=0).round(_DECIMALS),
        upper=standardised.max(axis=0).round(_DECIMALS),
        weights=tuple(layer.astype(float).round(_DECIMALS) for layer in weights),
        biases=tuple(layer.astype(float).round(_DECIMALS) for layer in biases),
    )


def _output_layer(perceptron: Any, n_kinds: int) -> tuple[Floats, Floats]:
    """Return the last layer's weights and biases, with an output for every kind, seen or not."""
    seen_weights = perceptron.coefs_[-1]
    seen_biases = perceptron.intercepts_[-1]
    if len(seen_biases) == 1:
        # For two classes scikit-learn has one output: the log odds of the second against the first.
        seen_weights = np.hstack([0 * seen_weights, seen_weights])
        seen_biases = np.append(0, seen_biases)

    weights = np.zeros((len(seen_weights), n_kinds))
    biases = np.full(n_kinds, _UNSEEN_LOG_ODDS)
    weights[:, perceptron.classes_] = seen_weights
    biases[perceptron.classes_] = seen_biases
    return weights, biases
