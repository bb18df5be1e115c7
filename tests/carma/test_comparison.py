"""`compare_fits`."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import quasarmix as qm
from ..drw.oracles import covariance

TIMES = 58000 + np.sort(np.random.default_rng(1).uniform(0, 2000, 250)).round(2)
QUICK = {"draws": 100, "thin": 2, "seed": 1}
LIKE_CARMA = {"prior": "survey", "jitter": True}


def in_errors(table):
    return table["difference"][1] / table["difference_error"][1]


def dense_scores(fit):
    lc = fit.light_curve
    rows = []
    for mu, sigma, tau in zip(
        *(fit.posterior[k].ravel() for k in ("mu", "sigma", "tau")), strict=True
    ):
        factor = np.linalg.cholesky(covariance(lc.time, lc.time, sigma, tau) + np.diag(lc.error**2))
        rows.append(norm.logpdf(np.linalg.solve(factor, lc.value - mu)) - np.log(np.diag(factor)))
    return logsumexp(rows, axis=0) - np.log(len(rows)) - np.var(rows, axis=0, ddof=1)


def test_the_scores_are_those_of_dense_forecasts():
    lc = qm.simulate_drw(TIMES[:60], seed=1)
    fits = {
        name: qm.fit_drw(lc, errors="gaussian", prior=name, **QUICK)
        for name in ("tak2019", "survey")
    }
    table = qm.compare_fits(fits)
    best, other = (dense_scores(fits[name]) for name in table["name"])
    assert table["score"].tolist() == pytest.approx([best.sum(), other.sum()])
    assert table["difference"].tolist() == pytest.approx([0, (best - other).sum()])
    assert table["difference_error"][1] == pytest.approx(60**0.5 * np.std(best - other))
    assert [list(fits)[index] for index in table["index"]] == table["name"].tolist()


def test_it_tells_processes_apart_and_only_when_they_differ():
    smooth = qm.simulate_carma(TIMES, tau=150, tau_short=25, error=0.01, outliers=[9], seed=1)
    table = qm.compare_fits(
        [qm.fit_drw(smooth, **LIKE_CARMA, **QUICK), qm.fit_carma(smooth, **QUICK)]
    )
    assert table["model"].tolist() == ["carma20", "drw"] and in_errors(table) > 3

    walk = qm.simulate_drw(TIMES, tau=150, error=0.01, seed=1)
    table = qm.compare_fits([qm.fit_drw(walk, **LIKE_CARMA, **QUICK), qm.fit_carma(walk, **QUICK)])
    assert table["difference"][1] < 3


def test_it_tells_error_models_apart_and_takes_estimates():
    lc = qm.simulate_drw(TIMES, sigma=0.01, outliers=range(5, 250, 20), seed=1)
    table = qm.compare_fits([qm.fit_drw(lc, errors="gaussian", **QUICK), qm.estimate_drw(lc)])
    assert table["index"].tolist() == [1, 0] and in_errors(table) > 2


def by_night(shared_error):
    rng = np.random.default_rng(1)
    nights = np.unique(TIMES.round())
    lc = qm.simulate_drw(
        np.repeat(nights, 4) + np.tile(np.arange(4) / 50, len(nights)),
        sigma=0.005,
        error=0.02,
        seed=1,
    )
    shifts = np.repeat(rng.normal(0, shared_error, len(nights)), 4)
    lc = qm.LightCurve(lc.time, lc.value + shifts, lc.error)
    table = qm.compare_fits([qm.fit_drw(lc, **QUICK), qm.fit_drw(lc, recipe="survey", **QUICK)])
    assert table.meta["n_scored"] == len(nights)
    return table


def test_the_recipe_wins_where_nights_share_their_errors_and_ties_elsewhere():
    table = by_night(0.04)
    assert "recipe" in table["name"][0] and in_errors(table) > 3
    assert by_night(0)["difference"][1] < 5


def test_what_cannot_be_compared_is_refused():
    one, other = (qm.estimate_drw(qm.simulate_drw(TIMES, seed=seed)) for seed in (1, 2))
    joint = qm.fit_joint(
        qm.simulate_joint(dict.fromkeys("gr", TIMES[:20]), seed=1), draws=8, thin=1
    )
    refusals = {
        "same times and values": [one, other],
        "at least two": one,
        "not a JointFit": [joint, joint],
        "not a str": [one, "fit"],
    }
    for message, fits in refusals.items():
        with pytest.raises(qm.QuasarmixError, match=message):
            qm.compare_fits(fits)
