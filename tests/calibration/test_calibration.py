"""A short run of benchmarks/calibration.py, and proof that it can fail."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import quasarmix as qm
from benchmarks.calibration import DESIGNS, calibrate, pooled_ranks, uniformity
from quasarmix.mixture import ERROR_MODELS

pytestmark = pytest.mark.slow

MODELS = list(itertools.product(ERROR_MODELS, (False, True)))
# With 60 p-values in all, a correct sampler fails somewhere about once in a thousand seeds.
LEAST_P = 1e-5


@cache
def calibrated(errors, jitter):
    return calibrate(errors, jitter, replicates=80, seed=1, draws=250)


def miscalibrated(*results):
    p_values = {name: uniformity(ranks) for name, ranks in pooled_ranks(results).items()}
    return {name: p for name, p in p_values.items() if not p > LEAST_P}


@pytest.mark.parametrize(("errors", "jitter"), MODELS)
def test_ranks_are_uniform(errors, jitter):
    assert not miscalibrated(calibrated(errors, jitter))


def test_ranks_are_uniform_over_all_models():
    assert not miscalibrated(*(calibrated(*model) for model in MODELS))


def too_narrow(lc, **options):
    fit = qm.fit_drw(lc, **options)
    sigma = fit.posterior["sigma"]
    fit.posterior["sigma"] = np.median(sigma) * (sigma / np.median(sigma)) ** 0.4
    return fit


def wrong_prior(lc, *, prior, **options):
    return qm.fit_drw(lc, prior=replace(prior, tau_scale=5 * prior.tau_scale), **options)


def ignoring_the_data(lc, **options):
    fit = qm.fit_drw(qm.LightCurve(lc.time, lc.value, 8.9), **options)
    fit.light_curve = lc
    return fit


@pytest.mark.parametrize(
    ("fitter", "quantity"),
    [(too_narrow, "sigma"), (wrong_prior, "tau"), (ignoring_the_data, "likelihood")],
)
def test_a_faulty_sampler_is_caught(fitter, quantity):
    result = calibrate(
        "gaussian",
        False,
        designs=[DESIGNS["tak2019"]],
        replicates=80,
        seed=1,
        fitter=fitter,
        draws=250,
    )
    assert quantity in miscalibrated(result)


def test_the_p_values_of_uniform_ranks_are_uniform():
    samples = np.random.default_rng(1).random((500, 80))
    assert stats.kstest([uniformity(ranks) for ranks in samples], "uniform").pvalue > 1e-3
