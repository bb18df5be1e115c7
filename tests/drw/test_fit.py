"""The options of `fit_drw`, and its result."""

import signal
import threading

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.processes.drw.kernels.sweep import run_sweeps

LC = qm.simulate_drw(
    np.arange(0, 4000, 20), tau=100, error=0.03, outliers=[9], outlier_size=30, seed=1
)


def test_a_seed_fixes_the_draws_and_a_fresh_one_is_recorded():
    first = qm.fit_drw(LC, draws=200)
    again = qm.fit_drw(LC, draws=200, seed=first.settings.seed)
    np.testing.assert_array_equal(first.posterior["tau"], again.posterior["tau"])
    assert first.summary() == again.summary()
    assert qm.fit_drw(LC, draws=200).summary()["tau"] != first.summary()["tau"]


def test_threads_fit_side_by_side_without_the_gil():
    results = {}
    threads = [
        threading.Thread(target=lambda key=key: results.update({key: qm.fit_drw(LC, seed=1)}))
        for key in range(2)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results[0].summary() == results[1].summary() == qm.fit_drw(LC, seed=1).summary()
    assert run_sweeps.targetoptions["nogil"]


@pytest.mark.parametrize("chains", [1, 3, 4, 9])
def test_any_number_of_distinct_chains(chains):
    fit = qm.fit_drw(LC, chains=chains, draws=600, seed=1)
    assert {draws.shape for draws in fit.posterior.values()} == {(chains, 600)}
    assert len(set(fit.posterior["mu"][:, -1])) == chains
    assert fit.flags == ()
    assert fit.outlier_probability[9] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("errors", "extra", "probability"),
    [
        ("gaussian", set(), {0.0}),
        ("student-t", {"nu"}, {1.0}),
        ("gaussian-mixture", {"theta"}, None),
        ("laplace-mixture", {"theta"}, None),
        ("mixture", {"theta", "nu"}, None),
    ],
)
def test_only_sampled_parameters_are_reported(errors, extra, probability):
    fit = qm.fit_drw(LC, errors=errors, jitter=True, draws=250, seed=1)
    assert set(fit.posterior) == {"mu", "sigma", "tau", "jitter"} | extra
    assert fit.summary()["n_outliers"] == (probability is None)
    assert probability in (None, set(fit.outlier_probability))


def test_it_thins_until_converged():
    # Without a warm-up the first round is untuned and falls short; the cap stops a fit there.
    options = {"draws": 500, "warmup": 0, "seed": 2}
    first_round = qm.fit_drw(LC, max_sweeps=1, **options)
    assert "not_converged" in first_round.flags
    row = qm.fit_drw(LC, **options).summary()
    assert row["rhat"] <= 1.01
    assert row["ess"] >= 400
    assert row["thin"] > first_round.summary()["thin"]


@pytest.mark.parametrize(
    "options",
    [{"draws": 130, "max_sweeps": 1, "warmup": 0}, {"draws": 20}, {"draws": 4, "warmup": 0}],
)
def test_it_says_when_it_has_not_converged(options):
    fit = qm.fit_drw(LC, seed=1, **options)
    assert "not_converged" in fit.flags
    assert "FLAG not_converged" in repr(fit)


def test_summary_holds_the_quantiles_and_the_rest_frame():
    lc = qm.LightCurve(LC.time, LC.value, LC.error, object_id="007", band="g", redshift=3)
    fit = qm.fit_drw(lc, seed=1)
    row, sigma, tau = fit.summary(), fit.posterior["sigma"], fit.posterior["tau"]
    for name, draws in {"sigma": sigma, "tau": tau, "sf_inf": sigma * np.sqrt(tau)}.items():
        found = [row[name + suffix] for suffix in ("_lo", "", "_hi")]
        assert found == pytest.approx(np.quantile(draws, [0.16, 0.5, 0.84]))
    assert (row["tau_rest"], row["sigma_rest"]) == pytest.approx((row["tau"] / 4, row["sigma"] * 2))
    assert (row["object_id"], row["band"], row["status"], row["unit"]) == ("007", "g", "ok", "mag")
    assert (row["n_used"], row["n_dropped"], row["baseline"]) == (200, 0, 3980)
    assert "mag/√day" in repr(fit)


def test_a_fit_keeps_the_curve_as_it_was():
    lc = qm.LightCurve(LC.time, LC.value, LC.error)
    fit = qm.fit_drw(lc, draws=150, seed=1)
    lc.redshift, lc.band = 2, "r"
    assert (fit.light_curve.redshift, fit.light_curve.band, fit.outliers.tolist()) == (
        None,
        "",
        [9],
    )


@pytest.mark.parametrize("numbers", [{"log10_tau_sd": 1e200}, {"log10_tau_mean": 100}])
def test_a_prior_beyond_what_floats_hold_is_refused(numbers):
    with pytest.raises(qm.QuasarmixError, match="log10_tau"):
        qm.SurveyPrior(**numbers)


def test_ctrl_c_waits_until_the_kernel_has_its_arguments(monkeypatch):
    """Raised while numba unpacks the generator, it would crash the interpreter."""
    finished = []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        finished.append(run_sweeps(*arguments))

    monkeypatch.setattr("quasarmix.processes.drw.sampler.run_sweeps", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            qm.fit_drw(LC, seed=1)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(finished) == 1


def test_html_escapes_the_users_text():
    lc = qm.LightCurve(LC.time, LC.value, LC.error, object_id="<b>&x", unit="<i>")
    html = qm.fit_drw(lc, draws=150, seed=1)._repr_html_()
    assert "&lt;b&gt;&amp;x" in html
    assert "<i>" not in html


def test_the_priors_numbers_take_effect():
    prior = qm.Tak2019Prior(tau_shape=4000, tau_scale=4000 * 30, sigma2_shape=1e4, sigma2_scale=25)
    outlier_prior = qm.OutlierPrior(k=1e6, m=0.2, nu_bounds=(3, 3.1))
    posterior = qm.fit_drw(LC, prior=prior, outlier_prior=outlier_prior, seed=1).posterior
    medians = [np.median(posterior[name]) for name in ("tau", "sigma", "theta", "nu")]
    assert medians == pytest.approx([30, 0.05, 0.2, 3.05], rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "robust"}, "errors must be one of"),
        ({"prior": "flat"}, "tak2019, survey"),
        ({"prior": 3}, "Tak2019Prior"),
        ({"outlier_prior": {"m": 0.1}}, "OutlierPrior"),
        ({"jitter": 0.1}, "True or False"),
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"thin": 0}, "thin"),
        ({"seed": -1}, "seed"),
        ({"min_epochs": 201}, "200 usable epochs, fewer than the 201"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_drw(LC, **options)


def test_too_few_epochs_are_refused_unless_allowed():
    short = qm.LightCurve(LC.time[:10], [*LC.value[:9], np.nan], 0.03)
    with pytest.raises(qm.QuasarmixError, match="9 usable epochs after dropping 1"):
        qm.fit_drw(short)
    assert qm.fit_drw(short, min_epochs=9, seed=1).summary()["n_used"] == 9


def test_what_is_no_light_curve_is_refused():
    with pytest.raises(qm.QuasarmixError, match="read_light_curve"):
        qm.fit_drw("quasar.csv")
    with pytest.raises(qm.QuasarmixError, match="at one time"):
        qm.fit_drw(qm.LightCurve(np.ones(20), LC.value[:20], 0.03))
