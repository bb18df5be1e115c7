"""Which precision a fit gets, and how sixteen lanes become the chains that were asked for."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import quasarmix as qm
from quasarmix.core.chains import ChainSettings, run_until_converged
from quasarmix.models.single.settings import DRWSettings
from quasarmix.processes.drw import suits_single_precision
from quasarmix.processes.drw.problem import standardise
from ..mixture.monte_carlo import assert_same_mean

TIMES = np.arange(0, 3000, 40.0)
LC = qm.simulate_drw(TIMES, outliers=[9], outlier_size=5, seed=1)


def is_single(lc=LC, **options):
    problem = standardise(lc, DRWSettings.of(**options))
    return suits_single_precision(problem.curve, problem.prior, problem.law)


def test_ordinary_fits_have_single_precision():
    assert is_single()
    assert is_single(recipe="survey")
    assert is_single(qm.LightCurve(TIMES, 1e-15 * LC.value, 1e-15 * LC.error, unit="flux"))


@pytest.mark.parametrize(
    "options",
    [
        {"lc": qm.simulate_drw(TIMES, error=1e-6, seed=1)},
        {"lc": qm.simulate_drw(np.arange(10_000), seed=1)},
        {"lc": qm.LightCurve(TIMES, np.r_[1e9, LC.value[1:]], LC.error, unit="flux")},
        {"prior": qm.SurveyPrior(log10_tau_sd=1e-4)},
        {"prior": qm.Tak2019Prior(sigma2_scale=1e-25)},
        {"prior": qm.Tak2019Prior(mu_bounds=(25, 26))},
        {"outlier_prior": qm.OutlierPrior(k=1e9)},
        {"outlier_prior": qm.OutlierPrior(nu_bounds=(1, 1e6))},
    ],
)
def test_extreme_curves_and_priors_have_double(options):
    assert not is_single(**options)


def test_an_outlier_below_the_seventh_digit_is_found():
    # Each epoch is measured three times, so the bad one stands out by 100 errors.
    noise = 1e-10 * np.random.default_rng(1).normal(size=3 * len(LC))
    noise[30] = 1e-8
    error = np.full(len(noise), 1e-10)
    lc = qm.LightCurve(TIMES.repeat(3), LC.value.repeat(3) + noise, error, unit="flux")
    outliers = qm.fit_drw(lc, seed=1).outliers
    assert lc.value[outliers].tolist() == [LC.value[10] + 1e-8]


@settings(max_examples=15)
@given(chains=st.integers(1, 9), draws=st.integers(4, 70))
def test_chains_and_draws_keep_their_meaning(chains, draws):
    fit = qm.fit_drw(LC, chains=chains, draws=draws, thin=1, seed=1)
    assert {each.shape for each in fit.posterior.values()} == {(chains, draws)}
    assert len(np.unique(fit.posterior["mu"])) > 0.98 * chains * draws


def test_both_precisions_give_one_posterior_under_the_recipe(monkeypatch):
    lc = qm.LightCurve(58000 + TIMES, LC.value, LC.error)
    single = qm.fit_drw(lc, recipe="survey", draws=8000, seed=1)
    monkeypatch.setattr("quasarmix.processes.drw.sampler.suits_single_precision", lambda *_: False)
    double = qm.fit_drw(lc, recipe="survey", draws=8000, seed=1)
    assert not np.array_equal(single.posterior["tau"], double.posterior["tau"])
    for name in ("sigma", "tau", "jitter", "theta", "nu"):
        assert_same_mean(np.log(single.posterior[name]), np.log(double.posterior[name]), name)


def test_a_run_goes_on_while_sigma_follows_a_slow_nu():
    rng = np.random.default_rng(1)

    def sample(thin):
        """Each lane's ν stays put unless the draws are far apart. σ alone looks well mixed."""
        ln_nu = rng.normal(size=(16, 1 if thin < 4 else 64)) * np.ones((16, 64))
        ln_sigma = 0.6 * ln_nu + rng.normal(size=(16, 64))
        draws = {"sigma": ln_sigma, "tau": rng.normal(size=(16, 64)), "nu": ln_nu}
        return {name: np.exp(values).reshape(4, -1) for name, values in draws.items()}

    run = run_until_converged(sample, ["tau"], ChainSettings(draws=256), lanes_per_chain=4)
    assert run.converged
    assert run.thin >= 4
