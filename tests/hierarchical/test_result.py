import pickle
import tracemalloc

import numpy as np
import pytest
from astropy.table import Table
from scipy import integrate, stats

import quasarmix as qm
from quasarmix.mixture import ERROR_MODELS
from quasarmix.models.hierarchical.pointwise import log_likelihood
from ..mixture.monte_carlo import assert_mean


@pytest.fixture(scope="module", params=ERROR_MODELS)
def fit(request, hospitals):
    return qm.fit_hierarchical(
        hospitals["y_out"],
        hospitals["error"],
        covariates={"size é": hospitals["error"] ** -2} if "mixture" in request.param else None,
        labels=[f"<é{number}>" for number in range(31)],
        errors=request.param,
        prior=qm.HierarchicalPrior(slope_variance=1e4),
        draws=500,
        seed=1,
    )


def test_a_saved_or_pickled_fit_is_the_same_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    with qm.open_archive(tmp_path / "fit.h5") as archive:
        assert archive.model == "hierarchical"
        reopened = archive["population"]
    for copy in (reopened, pickle.loads(pickle.dumps(fit))):
        np.testing.assert_equal(vars(copy), vars(fit))
        assert repr(copy) == repr(fit)
    assert Table.read(tmp_path / "fit.h5", path="summary")["beta"][0] == fit.summary()["beta"]


def test_the_summary_table_and_reports_tell_the_same_story(fit):
    row, table = fit.summary(), fit.table()
    expected = np.quantile(np.sqrt(fit.posterior["A"]), [0.16, 0.5, 0.84])
    np.testing.assert_allclose([row["scatter_lo"], row["scatter"], row["scatter_hi"]], expected)
    assert row["scatter"] == pytest.approx(np.median(fit.derived["scatter"]))
    assert table["random_effects"].tolist() == fit.random_effects.tolist()
    assert set(fit.covariate_names) <= set(table.colnames)
    assert (
        ("<é2>" in repr(fit)) == ("&lt;é2&gt;" in fit._repr_html_()) == ("theta" in fit.posterior)
    )


def test_the_log_likelihood_matches_direct_convolution(fit):
    found = log_likelihood(fit)
    ranked = np.argsort(fit.posterior.get("nu", fit.posterior["A"])[0])
    for draw, datum in [(ranked[0], 1), (ranked[0], 30), (ranked[-1], 2), (ranked[-1], 29)]:
        point = {name: draws[0, draw] for name, draws in fit.posterior.items()}
        line = point["beta"] + point.get("beta_size é", 0) * fit.covariates[datum].sum()
        share = point.get("theta", "nu" in point)
        wide = stats.t(point["nu"]) if "nu" in point else stats.norm(0, (fit.alpha or 1) ** 0.5)
        if fit.settings.errors == "laplace-mixture":
            wide = stats.laplace(0, 50**0.5)
        score = np.linspace(-12, 12, 4001)
        miss = (fit.y[datum] - line - score * point["A"] ** 0.5) / fit.error[datum]
        density = (share * wide.pdf(miss) + (1 - share) * stats.norm.pdf(miss)) / fit.error[datum]
        expected = np.log(integrate.trapezoid(density * stats.norm.pdf(score), score))
        assert found[0, draw, datum] == pytest.approx(expected, abs=1e-5)


def test_draws_of_the_random_effects_agree_with_the_samplers_summaries(fit):
    rows = [0, 2, 13, 30]
    draws = fit.draw_random_effects(rows)
    assert draws.shape == (4, 500, 4)
    for own, row in zip(np.moveaxis(draws, -1, 0), rows, strict=True):
        mean, sd = fit.random_effects[row], fit.random_effects_sd[row]
        assert_mean(own, mean, row, slack=0.05 * sd)
        assert_mean((own - mean) ** 2, sd**2, row, slack=0.1 * sd**2)
    with pytest.raises(qm.QuasarmixError, match="31 measurements"):
        fit.draw_random_effects([31])


def test_arviz_gets_the_draws_the_data_and_the_likelihood(fit):
    data = fit.to_arviz(random_effects=True)
    np.testing.assert_equal(data.posterior["A"].values, fit.posterior["A"])
    np.testing.assert_equal(data.observed_data["y"].values, fit.y)
    for pointwise in (data.posterior["mu"], data.log_likelihood["y"]):
        assert dict(pointwise.sizes) == {"chain": 4, "draw": 500, "measurement": 31}


def test_a_large_fit_holds_no_array_of_draws_by_measurements():
    y = np.random.default_rng(1).normal(size=5000)
    qm.fit_hierarchical(y[:9], 0.5, draws=4, seed=1).to_arviz()  # imports are not to be counted
    tracemalloc.start()
    data = qm.fit_hierarchical(y, 0.5, draws=250, thin=1, seed=1).to_arviz()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 1000
    assert not hasattr(data, "log_likelihood")
