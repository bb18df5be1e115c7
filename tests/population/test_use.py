"""A population fit's result, its archive, its command and its complaints."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner
from matplotlib import pyplot as plt

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core import chains, progress
from quasarmix.core.arguments import replaced
from quasarmix.inference import EXPLANATIONS
from quasarmix.models.population import sampler
from .simulated import QUICK, archived, population

BRIEF = QUICK | {"draws": 30, "warmup": 40}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    curves, catalog = population(14, tau=100, stars=1)
    return archived(curves, tmp_path_factory.mktemp("use") / "run.h5"), catalog, curves


@pytest.fixture(scope="module")
def fit(run):
    return qm.fit_population(run[0], "sf_inf", covariates="x", catalog=run[1], **BRIEF)


def test_the_result_leads_with_what_was_asked_for_and_holds_both(fit):
    draws = fit.posterior | fit.derived
    assert isinstance(fit, qm.HierarchicalFit) and list(draws)[:3] == ["beta", "beta_x", "A"]
    assert draws["beta_x"] == pytest.approx(draws["ln_sigma_beta_x"] + draws["ln_tau_beta_x"] / 2)
    shared = draws["correlation"] * draws["ln_sigma_scatter"] * draws["ln_tau_scatter"]
    assert draws["A"] == pytest.approx(draws["ln_sigma_A"] + shared + draws["ln_tau_A"] / 4)
    assert draws["ln_sf_inf_scatter"] == pytest.approx(draws["scatter"])
    assert fit.summary()["ln_tau_scatter"] == pytest.approx(np.median(draws["ln_tau_scatter"]))
    table = fit.table()
    assert np.log(table["sf_inf"][1:]) == pytest.approx(fit.random_effects[1:], abs=0.1)
    assert table["object_id"].tolist() == fit.labels.tolist()
    assert fit.shrinkage[0] < 0.01 < fit.shrinkage[1:].min()


@pytest.mark.parametrize("covariates", [[], ["x", "redshift"]])
def test_a_saved_fit_comes_back_whole_and_can_be_drawn(run, covariates, tmp_path):
    fit = qm.fit_population(run[0], "tau_rest", covariates=covariates, catalog=run[1], **BRIEF)
    fit.save(tmp_path / "population.h5")
    with qm.open_archive(tmp_path / "population.h5") as archive:
        again = archive["population"]
        assert archive.model == "hierarchical" and repr(again) == repr(fit)
    np.testing.assert_equal(again.summary(), fit.summary())
    assert (again.table() == fit.table()).all()
    np.testing.assert_equal(again._refit().posterior, fit.posterior)
    figure = again.plot()
    assert len(figure.axes) == 4 * max(len(covariates), 1) + 1
    (alone,) = [c for c in figure.axes[len(figure.axes) // 2].collections if c.get_gid() == "alone"]
    assert np.mean(alone.get_offsets()[:, 1]) == pytest.approx(fit.y.mean())
    assert qm.plots.shrinkage(again).axes[0].get_ylabel() == "ln tau_rest"
    plt.close("all")


def test_a_population_fit_of_format_1_opens():
    with qm.open_archive(
        Path(__file__).parents[1] / "archive/files/format_1_population.h5"
    ) as file:
        fit = file["population"]
    assert isinstance(fit, qm.PopulationFit) and fit.covariate_names == ("x",)
    assert fit.summary()["beta_x"] == pytest.approx(np.median(fit.posterior["beta_x"]))
    assert np.abs(fit.draw_random_effects().mean(axis=(0, 1)) - fit.random_effects)[1:].max() < 0.5


def test_other_errors_and_priors_apply(fit):
    prior = qm.HierarchicalPrior(beta_mean=-1.0, beta_variance=1e-6, slope_variance=1e-6)
    held = fit._refit(prior=prior, errors="gaussian-mixture")
    assert held.summary()["beta"] == pytest.approx(-1.0, abs=0.005)
    assert abs(held.summary()["beta_x"]) < 0.005 and "prior_matters" in held.flags
    assert (held.alpha, held.prior.A_scale, held.prior.beta_mean) == (100.0, 0.25, -1.0)
    table = qm.prior_sensitivity(fit, k=1000, m=0.3)
    assert table["theta"][0] == pytest.approx(0.3, abs=0.02) and table["nu"][-1] < 10


def test_arviz_gets_each_curves_likelihood(fit):
    pytest.importorskip("arviz")
    data = fit.to_arviz(random_effects=True)
    assert data.log_likelihood["y"].shape == data.posterior["mu"].shape == (4, 30, 14)


def test_the_command_takes_archives_errors_and_writes_again(run, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.chdir(tmp_path)
    catalog = run[1][:12]
    catalog["x_sd"] = [0.1] * 11 + [-1]
    catalog.write("masses.csv")
    words = f"hierarchical {run[0]} {run[0]} --catalog masses.csv --band all --covariate x --json "
    words += "--covariate-error x=x_sd --draws 20 --warmup 20 --thin 1 --seed 1 --effects each.csv"
    for more in ("-o fit.h5 --plot fit.png", "--parameter tau_rest"):
        result = CliRunner().invoke(main, f"{words} {more}".split())
        assert result.exit_code == 0, result.stderr
    row = json.loads(result.stdout)
    assert (row["n_used"], row["n_objects"]) == (22, 11)
    assert row["dropped"] == "not in the catalogue: 4; no x_sd: 2"
    assert "likelihoods: 22 of 22" in result.stderr and "sampling: 40 of 40" in result.stderr
    assert "tau_rest_hi" in Table.read("each.csv").colnames
    assert CliRunner().invoke(main, ["plot", "fit.h5", "--kind", "corner"]).exit_code == 0
    assert "NAME=VALUE" in CliRunner().invoke(main, f"{words} --covariate-error x".split()).stderr


def test_tau_can_be_fitted_across_units_but_sigma_cannot(run, tmp_path):
    in_flux = [
        replaced(lc, value=1e3 * lc.value, error=1e3 * lc.error, unit="nJy") for lc in run[2]
    ]
    path = archived(run[2][:8] + in_flux[8:], tmp_path / "mixed.h5")
    with pytest.warns(qm.QuasarmixWarning, match="use only the results for tau"):
        fit = qm.fit_population(path, "tau", **BRIEF)
    assert np.flatnonzero(fit.outlier_probability > 0.5).tolist() == [0]
    with pytest.raises(qm.QuasarmixError, match="different units: mag, nJy"):
        qm.fit_population(path, "sigma")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method must be one of"),
        ({"covariate_errors": 0.4}, "must map covariates to errors"),
        ({"covariate_errors": {"mass": 0.4}}, "not among the covariates"),
        ({"covariate_errors": {"x": -1}}, "cannot be negative"),
        ({"covariate_errors": {"x": "sd"}}, "no column 'sd'"),
        ({"covariate_errors": {"x": "ln_wavelength"}}, "no column 'ln_wavelength'"),
        ({"covariate_errors": {"x": 2}}, "no more than its error of 2"),
        ({"covariate_errors": {"x": 0.1}, "method": "summary"}, "cannot allow for errors"),
        ({"pivot": {"mass": 9}}, "given in pivot, but is not among the covariates"),
        ({"pivot": {"x": "high"}}, "the pivot of x"),
        ({"pivot": {"x": 1}, "method": "summary"}, "takes no pivot"),
        ({"band": ["g", "r"]}, "has fits in the bands 'g'"),
        ({"prior": qm.HierarchicalPrior(slope_variance=[1, 2])}, "2 numbers for 1 covariates"),
    ],
)
def test_bad_input_is_named(run, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_population(run[0], covariates="x", catalog=run[1], **options)


def test_an_unknown_band_has_no_wavelength(run, tmp_path):
    path = archived([replaced(lc, band="clear") for lc in run[2][:5]], tmp_path / "clear.h5")
    with pytest.raises(qm.QuasarmixError, match="wavelength of band 'clear' is not known"):
        qm.fit_population(path, covariates="ln_wavelength", catalog=run[1])


def test_one_exact_value_does_not_switch_off_the_check_of_a_covariates_scatter(run):
    catalog = run[1].copy()
    catalog["x_sd"] = [0.0] + [2.0] * (len(catalog) - 1)
    with pytest.raises(qm.QuasarmixError, match="no more than its error of 2"):
        qm.fit_population(run[0], covariates="x", covariate_errors={"x": "x_sd"}, catalog=catalog)


def test_an_archive_without_epochs_is_pointed_to_the_summary_method(run, tmp_path):
    path = tmp_path / "rows.h5"
    qm.fit_batch(run[2], path, method="map", keep_epochs=False, workers=1, progress=False).close()
    with pytest.raises(qm.QuasarmixError, match=r"rows.h5 was made with.*method='summary'"):
        qm.fit_population(path)
    assert qm.fit_population(path, method="summary", allow_flags=list(EXPLANATIONS), seed=1).y.size
    with pytest.raises(qm.QuasarmixError, match=r"rows.h5 was made with keep_epochs=False"):
        qm.structure_function(path, rest_frame=False)


def test_the_relations_are_also_given_in_dex_about_the_pivot(run):
    options = {"covariates": ["x", "ln_wavelength"], "pivot": {"x": 0.5}, "catalog": run[1]}
    fit = qm.fit_population(run[0], "tau_rest", **options, **BRIEF)
    draws = fit.posterior | fit.derived
    assert fit.pivot == {
        "x": 0.5,
        "ln_wavelength": pytest.approx(fit.covariates[:, 1].mean(), abs=0.05),
    }

    def tau(x, wavelength):
        slopes = x * draws["beta_x"] + np.log(wavelength / 400) * draws["beta_ln_wavelength"]
        return np.exp(draws["beta"] + slopes)

    at_pivot = tau(0.5, 400 * np.exp(fit.pivot["ln_wavelength"]))
    assert 10 ** draws["log10_tau"] == pytest.approx(at_pivot)
    assert 10 ** draws["log10_tau_slope_x"] == pytest.approx(tau(1, 400) / tau(0, 400))
    assert 10 ** draws["log10_tau_slope_ln_wavelength"] == pytest.approx(tau(0, 1000) / tau(0, 100))
    assert 10 ** draws["log10_tau_scatter"] == pytest.approx(np.exp(draws["scatter"]))
    assert "Pivot: x = 0.5, ln_wavelength = -0." in repr(fit) and "log10_sigma_slope_x" in repr(fit)


def test_the_share_of_smooth_curves_is_reported(run, tmp_path):
    times = np.arange(0, 1500, 5.0)
    smooth = [
        replaced(
            qm.simulate_carma(times, tau=300, tau_short=60, error=0.003, seed=n),
            object_id=f"s{n}",
            band="g",
        )
        for n in range(4)
    ]
    path = archived(run[2][2:] + smooth, tmp_path / "run.h5")
    fit = qm.fit_population(path, **BRIEF)
    assert fit.summary()["smooth_share"] == 0.25 and "Flagged smooth: 25.0%" in repr(fit)


def test_divergent_paths_are_counted_and_flagged(fit, monkeypatch):
    steer = sampler.Surrogate.__call__
    wall = np.median(fit._points[:, 0])

    def with_a_cliff(self, points):
        density, gradient = steer(self, points)
        return density - 1e3 * (points[:, 0] > wall + 0.05), gradient

    assert "divergent" not in fit._refit(warmup=200, draws=200).flags
    monkeypatch.setattr(sampler.Surrogate, "__call__", with_a_cliff)
    again = fit._refit()
    assert "divergent" in again.flags and 0 < again.summary()["n_divergent"] <= 4 * 30
    assert "Divergent paths of the sampler: " in repr(again)


def test_a_further_round_of_sampling_is_explained(run, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(chains, "LARGEST_RHAT", 0.0)
    qm.fit_population(run[0], draws=130, warmup=10, max_sweeps=900, seed=1)
    lines = capsys.readouterr().err.splitlines()
    stages = list(dict.fromkeys(line.split(":")[0] for line in lines))
    explanation = "The chains have not yet converged, so a longer round follows."
    assert stages == ["likelihoods", "sampling", explanation, "sampling, round 2"]
