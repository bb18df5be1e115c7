"""The vector generator, against its published recurrence and SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from quasarmix.core.compiled.lanes import filled, store
from quasarmix.core.compiled.random import (
    log_gamma_variate,
    new_streams,
    normal,
    student_t2,
    uniform,
)

ROWS = 3000


@numba.njit
def _fill(streams, shape, out):
    for row in range(out.shape[1]):
        number = uniform(streams)
        store(out[0], row, number)
        store(out[1], row, normal(streams))
        store(out[2], row, student_t2(streams))
        store(out[3], row, log_gamma_variate(streams, filled(number, shape)))


def drawn(lanes, shape=1.0):
    out = np.empty((4, ROWS, lanes), np.float32 if lanes == 16 else np.float64)
    _fill(new_streams(np.random.default_rng(1), lanes), shape, out)
    return out.astype(float)


@numba.njit
def _uniforms(streams, out):
    for row in range(len(out)):
        store(out, row, uniform(streams))


def test_it_is_xoshiro128_plus():
    streams = new_streams(np.random.default_rng(1), 16)
    s0, s1, s2, s3 = streams.copy()
    found = np.empty((50, 16), np.float32)
    _uniforms(streams, found)
    for row in found:
        np.testing.assert_allclose(row, (s0 + s3) / 2**32, atol=1e-7)
        t = s1 << 9
        s2 ^= s0
        s3 ^= s1
        s1 ^= s2
        s0 ^= s3
        s2 ^= t
        s3 = (s3 << 11) | (s3 >> 21)


@pytest.mark.parametrize("word", [0, 2**32 - 1])
def test_a_uniform_number_is_never_0_or_1(word):
    streams = np.zeros((4, 16), np.uint32)
    streams[0] = word
    found = np.empty((1, 16), np.float32)
    _uniforms(streams, found)
    assert 0 < found.min() <= found.max() < 1


@pytest.mark.parametrize("lanes", [4, 16])
@pytest.mark.parametrize("shape", [0.02, 0.6, 3.0, 2000.0])
def test_the_distributions(lanes, shape):
    references = [stats.uniform(), stats.norm(), stats.t(2), stats.loggamma(shape)]
    for draws, reference in zip(drawn(lanes, shape), references, strict=True):
        assert stats.kstest(draws.ravel(), reference.cdf).pvalue > 1e-4


def test_the_lanes_are_independent():
    correlation = np.corrcoef(drawn(16)[1].T) - np.eye(16)
    assert np.abs(correlation).max() < 4.5 / ROWS**0.5
