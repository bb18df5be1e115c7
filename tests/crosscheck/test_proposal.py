"""The walkers' independent proposals, against densities that are known."""

import numpy as np
from scipy import stats

from quasarmix.crosscheck.proposal import StudentMixture, WarpedMixture

ALL_AXES = slice(None)


def skewed_points(count, rng):
    """Each of three coordinates has one exponential tail, as ln τ has."""
    return stats.gumbel_r.rvs(size=(count, 3), random_state=rng)


def log_acceptance(density, points, random):
    """Return proposals from `points`, and ln of their Metropolis-Hastings ratio."""
    proposed, log_ratio = density.propose(points, random, axes=ALL_AXES)
    gain = stats.gumbel_r.logpdf(proposed) - stats.gumbel_r.logpdf(points)
    return proposed, gain.sum(axis=1) + log_ratio


def test_a_mixture_draws_from_the_density_that_it_reports():
    weights = [0.2, 0.8]
    centres = [[-5.0, 1.0], [5.0, 0.0]]
    scales = [[[0.5, 0.3], [0.3, 1.0]], [[0.2, -0.4], [-0.4, 3.0]]]
    old = np.random.default_rng(1).normal(size=(10_000, 2))
    mixture = StudentMixture(weights, centres, scales, degrees_of_freedom=6)
    new, log_ratio = mixture.propose(old, np.random.RandomState(1), axes=ALL_AXES)

    def density(points):
        parts = zip(weights, centres, scales, strict=True)
        return sum(w * stats.multivariate_t.pdf(points, m, s, df=6) for w, m, s in parts)

    np.testing.assert_allclose(log_ratio, np.log(density(old) / density(new)), atol=1e-9)
    assert stats.binomtest(int((new[:, 0] < 0).sum()), len(new), 0.2).pvalue > 1e-3


def test_warped_proposals_keep_the_target_and_are_mostly_accepted():
    rng = np.random.default_rng(1)
    random = np.random.RandomState(1)
    density = WarpedMixture(skewed_points(2000, rng), rng)
    points = skewed_points(20_000, rng)
    for _ in range(3):
        proposed, log_ratio = log_acceptance(density, points, random)
        accepted = np.log(rng.random(len(points))) < log_ratio
        points = np.where(accepted[:, None], proposed, points)
    assert accepted.mean() > 0.6
    assert stats.kstest(points.ravel(), "gumbel_r").pvalue > 1e-3


def test_a_walker_that_lingered_in_a_tail_does_not_make_a_trap_beyond_it():
    rng = np.random.default_rng(1)
    past = skewed_points(1000, rng)
    past[:, 0] = np.minimum(past[:, 0], 3.0)  # a twentieth of the past is now at one value
    beyond = np.tile([6.0, 0.0, 0.0], (2000, 1))
    _, log_ratio = log_acceptance(WarpedMixture(past, rng), beyond, np.random.RandomState(1))
    assert np.exp(np.minimum(log_ratio, 0)).mean() > 0.05
