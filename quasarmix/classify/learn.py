"""Fitting an `Ensemble` with scikit-learn."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from .ensemble import Ensemble, distances, with_missing
from .network import Network

_LAYERS, _NETWORKS = (48, 24), 3
_BATCH, _STEPS, _MOST_ROWS_AT_ONCE = 256, 10_000, 1500
# The precision of the weights' normal prior, against a likelihood in which each row counts once.
_WEIGHT_PRECISION = 8.0
_MOST_PROTOTYPES, _ROWS_PER_PROTOTYPE = 150, 20
# A familiar row is at most this many times as far from a prototype as nearly all that were seen.
_MARGIN, _FEW = 1.3, 0.001
# A trait that hardly varies in the training must not make every other value unfamiliar.
_LEAST_SCALE = 0.1
_DECIMALS = 4


def learn(
    inputs: Floats,
    kind: Ints,
    weight: Floats,
    names: tuple[Sequence[str], Sequence[str]],
    rng: np.random.Generator,
) -> Ensemble:
    """Train on rows whose `kind` is 0 for a quasar. `names` has the kinds and the user's columns.

    The weights are scaled so that the quasars have half of them.
    """
    from sklearn.cluster import KMeans

    kinds, columns = map(tuple, names)
    whole, is_quasar = np.ma.masked_invalid(with_missing(inputs, len(columns))), kind == 0
    centre, scale = whole.mean(axis=0).filled(0), whole.std(axis=0).filled(0)
    is_own = (np.arange(len(scale)) - inputs.shape[1] + len(columns)) // max(len(columns), 1) == 0
    scale = np.where(is_own & (scale > 0), scale, np.maximum(scale, _LEAST_SCALE))
    standard = ((whole - centre) / scale).filled(0)
    weight = weight * len(kind) / 2 / np.where(is_quasar, weight @ is_quasar, weight @ ~is_quasar)
    count = min(len(kind) // _ROWS_PER_PROTOTYPE + 2, _MOST_PROTOTYPES)
    # The last digits of the loss change no class, and cross-validation judges the result.
    with warnings.catch_warnings(action="ignore"):
        perceptrons = [fitted_perceptron(standard, kind, weight, rng) for _ in range(_NETWORKS)]
        clusters = KMeans(count, n_init=1, max_iter=20, random_state=int(rng.integers(2**31)))
        prototypes = clusters.fit(standard).cluster_centers_.round(2)
    reach = _MARGIN * np.quantile(distances(standard, prototypes), 1 - _FEW, method="higher")
    # A few rows understate how far the next one may be.
    reach = (reach + 0.1) * (1 + _ROWS_PER_PROTOTYPE / len(kind))
    networks = tuple(network_of(each, standard, len(kinds)) for each in perceptrons)
    return Ensemble(kinds, columns, centre, scale, networks, prototypes, round(float(reach), 3))


def fitted_perceptron(
    standard: Floats, kind: Ints, weight: Floats, rng: np.random.Generator
) -> Any:
    from sklearn.neural_network import MLPClassifier

    at_once = len(kind) <= _MOST_ROWS_AT_ONCE
    perceptron = MLPClassifier(
        _LAYERS,
        activation="tanh",
        solver="lbfgs" if at_once else "adam",
        alpha=1.0 if at_once else _WEIGHT_PRECISION * _BATCH / len(kind),
        batch_size=_BATCH,
        learning_rate_init=0.002,
        max_iter=100 if at_once else max(_STEPS * _BATCH // len(kind), 10),
        tol=1e-5,
        random_state=int(rng.integers(2**31)),
    )
    return perceptron.fit(standard.astype(np.float32), kind, sample_weight=weight)


def network_of(perceptron: Any, standard: Floats, kinds: int) -> Network:
    """Return it as plain numbers, with an output for every kind, also one that it never saw."""
    (*weights, last), (*biases, offset) = perceptron.coefs_, perceptron.intercepts_
    if len(offset) == 1:  # two classes have one output, the second's log odds
        last, offset = np.hstack([0 * last, last]), np.append(0, offset)
    weights.append(np.zeros((len(last), kinds)))
    biases.append(np.full(kinds, -50.0))
    weights[-1][:, perceptron.classes_], biases[-1][perceptron.classes_] = last, offset
    layers = [[x.astype(float).round(_DECIMALS) for x in each] for each in (weights, biases)]
    ends = (end.round(_DECIMALS) for end in (standard.min(axis=0), standard.max(axis=0)))
    return Network(next(ends), next(ends), tuple(layers[0]), tuple(layers[1]))
