"""The verdicts on σ and τ, the advice on the recipe, and outlier probabilities under it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from benchmarks._data import curves_in
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from quasarmix.core.chains import excess_probability
from quasarmix.core.fit import outlier_threshold_of
from quasarmix.inference import EXPLANATIONS
from quasarmix.inference.verdicts import verdicts_of

TIMES = 58000 + 10.0 * np.arange(300)
QUICK = {"draws": 250, "seed": 1}
PLANTED = [20, 150]
HEAVY = qm.simulate_drw(TIMES, sigma=0.01, errors="student-t", outliers=PLANTED, seed=1)


@pytest.mark.parametrize(
    ("truth", "options", "verdicts"),
    [
        ({"tau": 100}, {}, ("measured", "measured")),
        ({"tau": 1e5}, {}, ("measured", "lower limit")),
        ({"tau": 0.5, "sigma": 0.5}, {"prior": "survey"}, ("lower limit", "upper limit")),
        ({"sigma": 0}, {}, ("not measured", "not measured")),
    ],
)
def test_the_row_and_the_report_give_one_verdict_each(truth, options, verdicts):
    lc = qm.simulate_drw(TIMES, seed=1, **truth)
    fit = qm.fit_drw(lc, **options, **QUICK)
    row = fit.summary()
    assert (row["sigma_verdict"], row["tau_verdict"]) == verdicts
    (line,) = (line for line in repr(fit).splitlines() if "Verdict" in line)
    assert verdicts[0] in line.split(",")[0] and verdicts[1] in line.split(",")[1]


@given(st.lists(st.sampled_from(list(EXPLANATIONS)), unique=True, min_size=2))
def test_flags_that_disagree_leave_nothing_measured(flags):
    assert set(verdicts_of(flags)) == {"not measured"}


def test_no_flags_explanation_gives_a_verdict_of_its_own():
    for text in EXPLANATIONS.values():
        assert "limit" not in text and "still good" not in text


def from_survey(name):
    return replaced(HEAVY, origin=replace(HEAVY.origin, survey=name))


@pytest.mark.parametrize(
    ("survey", "options", "advice"),
    [
        ("ZTF", {}, "without --recipe survey, which ZTF"),
        ("ZTF", {"recipe": "survey"}, None),
        ("", {}, None),
        ("Gaia", {}, "without --prior survey --jitter"),
        ("Gaia", {"prior": "survey", "jitter": True}, None),
    ],
)
def test_a_survey_without_the_recipe_gets_one_line(survey, options, advice):
    report = repr(qm.estimate_drw(from_survey(survey), **options))
    notes = [line for line in report.splitlines() if "Note:" in line]
    assert [advice in note for note in notes] == ([True] if advice else [])


def test_a_batch_says_so_too(tmp_path):
    file = Path(__file__).parents[1] / "faults" / "files" / "gaia_raw.csv"
    arguments = ["batch", str(file), "--method", "map", "-q", "-o", str(tmp_path / "run.h5")]
    assert CliRunner().invoke(main, arguments).stderr.count("Note: fitted without") == 1


def test_the_excess_is_what_normal_errors_cannot_account_for():
    theta = 0.45
    residual = np.linspace(0, 8, 50)
    normal = stats.norm.pdf(residual)
    mixture = (1 - theta) * normal + theta * stats.t.pdf(residual, 4)
    probability = 1 - (1 - theta) * normal / mixture
    found = excess_probability({"theta": np.array([theta])}, probability)
    assert found == pytest.approx(np.maximum(1 - normal / mixture, 0))


@pytest.mark.parametrize("options", [{}, {"nightly": False, "latent_errors": False}])
@pytest.mark.parametrize("fitter", [qm.fit_drw, qm.estimate_drw, qm.fit_carma])
def test_under_the_recipe_one_half_is_the_cut(fitter, options, tmp_path):
    fit = fitter(HEAVY, recipe="survey", seed=1, **options)
    above = np.flatnonzero(fit.outlier_probability > 0.5)
    row = fit.summary()
    assert row["theta"] > 0.3
    assert set(PLANTED) <= set(above) and len(above) == row["n_outliers"] < 20
    assert np.median(fit.outlier_probability) < 0.05

    fit.save(tmp_path / "one.h5")
    with qm.open_archive(tmp_path / "one.h5") as archive:
        (restored,) = archive
    assert restored.outliers.tolist() == fit.outliers.tolist() == above.tolist()
    assert f"Outliers: {len(above)}," in repr(restored)


def test_a_joint_fit_exports_the_same_probabilities():
    curves = qm.simulate_joint(dict.fromkeys("gr", TIMES[:80]), errors="student-t", seed=1)
    fit = qm.fit_joint(curves, recipe="survey", draws=100, thin=1, seed=1)
    exported = fit.intercalibrated()["outlier_probability"]
    assert np.sum(exported > 0.5) == fit.summary()["n_outliers"] < 16


def test_the_papers_priors_keep_their_meaning():
    fit = qm.fit_drw(HEAVY, outlier_prior=qm.OutlierPrior(k=2, m=0.5), **QUICK)
    theta = fit.posterior["theta"]
    assert fit.summary()["theta"] == pytest.approx(np.median(theta))
    # Given z, θ has the mean (1 + Σz)/(2 + n).
    assert (1 + fit.outlier_probability.sum()) / 302 == pytest.approx(theta.mean(), abs=0.02)


@pytest.mark.parametrize(("errors", "theta"), [("gaussian", 0), ("student-t", 1)])
def test_theta_where_the_error_model_fixes_it(errors, theta):
    assert qm.estimate_drw(HEAVY, errors=errors, recipe="survey").summary()["theta"] == theta


def test_an_earlier_archive_keeps_its_probabilities_and_its_outliers():
    with qm.open_archive(Path(__file__).parents[1] / "archive/files/format_1_recipe.h5") as archive:
        for fit in archive:
            assert np.median(fit.outlier_probability) > 0.1
            assert len(fit.outliers) == fit.summary()["n_outliers"]
            assert "Verdict" in repr(fit)
            assert outlier_threshold_of(fit) == (1 + fit.posterior["theta"].mean()) / 2


def test_few_real_epochs_are_above_one_half(data_dir):
    curves = curves_in("stripe82/quasars", "g")[:60]
    fits = [qm.fit_drw(lc, recipe="survey", **QUICK) for lc in curves]
    assert np.mean(np.concatenate([fit.outlier_probability for fit in fits]) > 0.5) < 0.03
