"""Regression in the noise of a Gaussian DRW, whose covariance is known up to a scale."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import log
from quasarmix.core.compiled.jit import inlined, kernel
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load, splat, store, where, with_lane

# The rows of `steps`: the Kalman filter's decay, its gain, and one over the innovation's spread.
DECAY, GAIN, WEIGHT = range(3)


@kernel
def write_profiles(
    gap: Floats, noise: Floats, columns: Floats, taus: Floats, variances: Floats, out: Floats
) -> None:
    """Regress the last column on the others, of which the first is constant.

    `variances` has the walk's stationary variances, in the shape (τ, any, WIDTH). `out` gets χ²
    and then the log determinant, with the constant integrated out, each in that shape.
    """
    count, damping = columns.shape[1], np.empty(len(gap))
    level, innovation = np.empty((count, WIDTH)), np.empty((count, WIDTH))
    gram = np.empty((count * count, WIDTH))
    for t, tau in enumerate(taus):
        for epoch in range(len(gap)):
            damping[epoch] = -math.expm1(-gap[epoch] / tau)
        for row in range(variances.shape[1]):
            stationary, level[:], gram[:] = load(variances[t], row), 0.0, 0.0
            variance, product, total = splat(0.0), splat(1.0), splat(0.0)
            for epoch in range(len(gap)):
                decay = 1.0 - damping[epoch]
                variance = decay * decay * variance + stationary * (damping[epoch] * (1.0 + decay))
                precision = 1.0 / (variance + noise[epoch])
                gain, product = variance * precision, product * precision
                variance = gain * noise[epoch]
                if epoch % 8 == 7:
                    total, product = total - log(product), splat(1.0)
                for i in range(count):
                    expected = decay * load(level, i)
                    own = columns[epoch, i] - expected
                    store(level, i, expected + gain * own)
                    store(innovation, i, own)
                    for j in range(i + 1):
                        at = i * count + j
                        store(gram, at, load(gram, at) + own * precision * load(innovation, j))
            store(out[1, t], row, total - log(product) + log(load(gram, 0)))
            store(out[0, t], row, _eliminated(gram, count))


@inlined
def _eliminated(gram: Floats, count: int) -> Lanes:
    """Return what is left of the last column's square, once the others are regressed out."""
    for k in range(count - 1):
        pivot = load(gram, k * count + k)
        inverse = where(pivot > 1e-200, 1.0 / pivot, 0.0)
        for i in range(k + 1, count):
            for j in range(k + 1, i + 1):
                shared = load(gram, i * count + k) * load(gram, j * count + k) * inverse
                store(gram, i * count + j, load(gram, i * count + j) - shared)
    return load(gram, count * count - 1)


@kernel
def write_steps(gap: Floats, noise: Floats, tau: float, stationary: float, steps: Floats) -> None:
    variance = 0.0
    for epoch in range(len(gap)):
        damping = -math.expm1(-gap[epoch] / tau)
        decay = 1.0 - damping
        variance = decay * decay * variance + stationary * damping * (1.0 + decay)
        gain = variance / (variance + noise[epoch])
        steps[DECAY, epoch], steps[GAIN, epoch] = decay, gain
        steps[WEIGHT, epoch], variance = (variance + noise[epoch]) ** -0.5, gain * noise[epoch]


@kernel
def whiten(steps: Floats, columns: Floats) -> None:
    """Replace columns of shape (epoch, any) by their standardised innovations."""
    level = np.zeros(columns.shape[1])
    for epoch in range(len(columns)):
        decay, gain, weight = steps[DECAY, epoch], steps[GAIN, epoch], steps[WEIGHT, epoch]
        for i in range(len(level)):
            innovation = columns[epoch, i] - decay * level[i]
            level[i] = decay * level[i] + gain * innovation
            columns[epoch, i] = weight * innovation


@kernel
def unwhiten_precision(steps: Floats, innovations: Floats) -> None:
    """Apply the transpose of `whiten`, which turns a whitened r into C⁻¹r."""
    later = 0.0
    for epoch in range(len(innovations) - 1, -1, -1):
        own = steps[WEIGHT, epoch] * innovations[epoch] + steps[GAIN, epoch] * later
        innovations[epoch], later = own, steps[DECAY, epoch] * (later - own)


@kernel
def write_periodogram(
    time: Floats, steps: Floats, constant: Floats, residual: Floats, spacing: float, out: Floats
) -> None:
    """Write the χ² that a sinusoid explains at the frequencies 1, 2, ... times `spacing`.

    `constant` is whitened and of length one, and `residual` is whitened and orthogonal to it.
    """
    cosines, sines = np.empty((len(time), WIDTH)), np.empty((len(time), WIDTH))
    turns = np.empty((len(time), 2))
    for epoch in range(len(time)):
        angle, cosine, sine = math.tau * spacing * time[epoch], splat(0.0), splat(0.0)
        for lane in range(WIDTH):
            cosine = with_lane(cosine, lane, math.cos((lane + 1) * angle))
            sine = with_lane(sine, lane, math.sin((lane + 1) * angle))
        store(cosines, epoch, cosine)
        store(sines, epoch, sine)
        turns[epoch, 0], turns[epoch, 1] = cosine[WIDTH - 1], sine[WIDTH - 1]
    for row in range(len(out)):
        c_level = s_level = cc = cs = ss = c1 = s1 = cr = sr = splat(0.0)
        for epoch in range(len(time)):
            cosine, sine = load(cosines, epoch), load(sines, epoch)
            store(cosines, epoch, cosine * turns[epoch, 0] - sine * turns[epoch, 1])
            store(sines, epoch, sine * turns[epoch, 0] + cosine * turns[epoch, 1])
            decay, gain, weight = steps[DECAY, epoch], steps[GAIN, epoch], steps[WEIGHT, epoch]
            c, s = weight * (cosine - decay * c_level), weight * (sine - decay * s_level)
            kept = decay * (1.0 - gain)
            c_level, s_level = kept * c_level + gain * cosine, kept * s_level + gain * sine
            cc, cs, ss = cc + c * c, cs + c * s, ss + s * s
            c1, s1 = c1 + c * constant[epoch], s1 + s * constant[epoch]
            cr, sr = cr + c * residual[epoch], sr + s * residual[epoch]
        # The ridge is for frequencies at which even sampling makes the two columns one.
        ridge = 1e-6 * (cc + ss)
        cc, cs, ss = cc - c1 * c1 + ridge, cs - c1 * s1, ss - s1 * s1 + ridge
        store(out, row, (cr * cr * ss - 2.0 * cr * sr * cs + sr * sr * cc) / (cc * ss - cs * cs))
