"""Huber's loss, and its counterpart with the tails of Student's t."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quasarmix.core.arguments import real_number
from quasarmix.core.arrays import as_float_array


def huber_loss(x: ArrayLike, *, k: float = 2.0) -> Any:
    """Return x²/2 between −k and k, and ``k|x| − k²/2`` beyond.

    Parameters
    ----------
    x
        Residuals in standard errors: a number, or an array of any shape.
    k
        Where the quadratic part ends.

    Examples
    --------
    >>> huber_loss([1, 2, 10]).tolist()
    [0.5, 2.0, 18.0]
    """
    from scipy.special import huber

    return huber(real_number("k", k, above=0), as_float_array("x", x))


def mixture_loss(x: ArrayLike, *, k: float = 2.0, nu: float = 4.0) -> Any:
    """Return x²/2 between −k and k, and k²/2 + (ν + 1)/2 ln[(ν + x²)/(ν + k²)] beyond.

    This is the loss of Tak, Ellis & Ghosh (2019, Section 1). Its tails grow logarithmically,
    and Huber's linearly. It illustrates the mixture; the samplers use the mixture's own density.

    Parameters
    ----------
    x, k
        As for `huber_loss`.
    nu
        The degrees of freedom of the tail.

    Examples
    --------
    >>> mixture_loss([1, 2, 10]).round(2).tolist()
    [0.5, 2.0, 8.41]
    """
    k = real_number("k", k, above=0)
    nu = real_number("nu", nu, above=0)
    size = np.abs(as_float_array("x", x))
    # This is ½ ln[(ν + x²)/(ν + k²)] beyond k and 0 within, without a square that could overflow.
    tail = np.log(np.hypot(nu**0.5, np.maximum(size, k)) / np.hypot(nu**0.5, k))
    return 0.5 * np.minimum(size, k) ** 2 + (nu + 1) * tail
