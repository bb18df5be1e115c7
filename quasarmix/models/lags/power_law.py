"""Lag against wavelength: lag = τ₀ [(λ/λ₀)^β − 1], where λ₀ is the reference's wavelength.

A thin accretion disc has β = 4/3.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.photometry import wavelength_of

_INDICES = np.linspace(0.05, 4.0, 396)
# A curve that is named by a number in this range is taken to be at so many ångströms.
_ANGSTROMS = (900, 50_000)
_NUMBER = re.compile(r"(?<![\d.])\d{3,5}(?![\d.])")


class PowerLaw(NamedTuple):
    """Draws of τ₀ and β, and how well the best law fits the mean lags."""

    lag: Floats
    exponent: Floats
    chi_square: float


def wavelength_of_curve(name: str, origin: str, beside: Sequence[str]) -> float | None:
    """Return the wavelength in nm that a name such as g, UVW2_swift or 1367 implies, if any."""
    for word in [name, *re.split(r"[-_ ]", name)]:
        if wavelength := wavelength_of(word, origin, beside):
            return wavelength
    numbers = [int(number) for number in _NUMBER.findall(name)]
    if len(numbers) == 1 and _ANGSTROMS[0] <= numbers[0] <= _ANGSTROMS[1]:
        return numbers[0] / 10
    return None


def is_at_an_end(index: float) -> bool:
    """Whether an index is one of the ends of the range that is searched."""
    return not _INDICES[0] < index < _INDICES[-1]


def power_law(ratios: Floats, lags: Floats) -> PowerLaw:
    """Fit each draw of the lags by generalised least squares, with the posterior's covariance.

    `ratios` has each echo's λ/λ₀, and `lags` the shape (echo, chain, draw).
    """
    flat = lags.reshape(len(lags), -1).astype(np.float64)
    precision = np.linalg.pinv(np.cov(flat), hermitian=True)
    shapes = ratios ** _INDICES[:, None] - 1
    norms = np.maximum(np.einsum("ie,ef,if->i", shapes, precision, shapes), 1e-300)

    # The mean of the draws is fitted as one more.
    mean = flat.mean(axis=1)
    projections = shapes @ precision @ np.column_stack([flat, mean])
    gains = projections**2 / norms[:, None]
    best = gains.argmax(axis=0)
    scale = projections[best, np.arange(len(best))] / norms[best]
    chi_square = float(mean @ precision @ mean - gains[:, -1].max())
    shape = lags.shape[1:]
    return PowerLaw(scale[:-1].reshape(shape), _INDICES[best[:-1]].reshape(shape), chi_square)
