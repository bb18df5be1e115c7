"""Absurd numbers get a short message, and large ones that make sense still work."""

import math

import numpy as np
import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core import arguments

LC = qm.simulate_drw(np.arange(30) * 30, seed=1)
Y = np.arange(12.0)
QUICK = {"errors": "gaussian", "seed": 1}
ABSURD = [10**20, 10**400, 10**5000, -(10**5000), 1e308, math.inf, math.nan, -1]


@pytest.fixture(scope="module")
def fit():
    return qm.fit_drw(LC, **QUICK)


@pytest.mark.parametrize("name", ["chains", "draws", "warmup", "thin", "seed"])
def test_an_absurd_count_is_named_in_a_short_message(name):
    for value in ABSURD:
        with pytest.raises(qm.QuasarmixError, match=f"^{name} must be .{{10,70}}$"):
            qm.fit_drw(LC, **{name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: qm.fit_drw(LC, thin=10**8), "thin × draws must be at most"),
        (lambda fit: fit.predict([1.0], paths=10**20), "paths must be below"),
        (lambda fit: qm.cross_check(fit, ess=10**400), "ess must be below"),
        (lambda fit: qm.cross_check(fit, ess=10**20, max_steps=10**20), "ess must be below"),
        (lambda fit: qm.OutlierPrior(k=10**400), "k must be a finite number above 0, not about"),
        (lambda fit: qm.simulate_drw(Y, sigma=1e308, seed=1), "the values overflow"),
        (lambda fit: qm.location_posterior(Y, 0, nu=1e308), "nu must be"),
        (lambda fit: qm.location_posterior(Y, 0, error=1e308), "error must be"),
        (lambda fit: qm.fit_drw(LC, prior=qm.SurveyPrior(mu_bounds=(1e20, 2e20))), "too far"),
        (
            lambda fit: qm.fit_hierarchical(Y, 1, prior=qm.HierarchicalPrior(beta_mean=1e308)),
            "too far",
        ),
    ],
)
def test_other_absurd_numbers(fit, call, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        call(fit)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: qm.fit_drw(LC, warmup=10**5),
        lambda fit: qm.fit_drw(LC, chains=1000, draws=4),
        lambda fit: qm.fit_hierarchical(Y, 1, warmup=10**5),
        lambda fit: fit.predict(Y, paths=10**5),
    ],
)
def test_work_beyond_the_machines_memory_is_refused(fit, call, monkeypatch):
    monkeypatch.setattr(arguments, "_memory", lambda: 10**6)
    assert qm.fit_drw(LC, **QUICK).summary() == fit.summary()
    with pytest.raises(qm.QuasarmixError, match="GB of memory"):
        call(fit)


def test_huge_numbers_that_make_sense_still_work(tmp_path):
    prior = qm.Tak2019Prior(mu_bounds=(-1e300, 1e300))
    fit = qm.fit_drw(LC, errors="gaussian", prior=prior, max_sweeps=10**400, seed=2**63 - 1)
    fit.save(tmp_path / "fit.h5")
    with qm.open_archive(tmp_path / "fit.h5") as archive:
        assert archive.settings.max_sweeps == 10**400
    assert np.isfinite(fit.predict([1.0], draws=10**400).mean).all()
    assert not qm.cross_check(fit, ess=10**20, max_steps=170, progress=False).agrees


def test_stored_settings_beyond_the_limits_still_load(fit):
    stored = fit.settings.to_dict() | {"warmup": 10**20, "thin": 10**20}
    assert fit.settings.from_dict(stored).to_dict() == stored


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit a.csv --warmup 99999999999999999999", "warmup must be below"),
        ("batch a.csv -o a.h5 --thin 99999999999999999999", "thin must be below"),
        ("simulate --objects 99999999999999999999", "--objects must be below"),
        ("simulate --objects 900000000 --epochs 100000", "GB of memory"),
    ],
)
def test_a_command_says_so_in_one_line(line, message):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr
