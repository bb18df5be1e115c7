import json

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.archive import save_fits
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from ..archive.fits import made_up_fit

SLOPE, SCATTER, COUNT, PLANTED = -0.4, 0.2, 200, 8
QUICK = {"method": "summary", "draws": 10, "thin": 1, "seed": 1}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Quasars on a known relation, but for the first few, which vary ten times too much."""
    rng = np.random.default_rng(1)
    mass, redshift = rng.normal(8.5, 0.6, COUNT), rng.uniform(0.3, 2.5, COUNT)
    log_sigma = np.log(0.03) + SLOPE * (mass - 8.5) + rng.normal(0, SCATTER, COUNT)
    log_sigma[:PLANTED] += np.log(10)
    names, curves = [f"{number:03}" for number in range(COUNT)], []
    for number, sigma in enumerate(np.exp(log_sigma) / np.sqrt(1 + redshift)):
        times = rng.uniform(0, 3000, 120)
        lc = qm.simulate_drw(times, sigma=sigma, tau=150, error=0.02, seed=number)
        curves.append(replaced(lc, object_id=names[number]))
    path = tmp_path_factory.mktemp("population") / "run.h5"
    qm.fit_batch(curves, path, errors="gaussian", workers=1, progress=False, seed=1).close()
    return path, Table({"object_id": names, "log_mass": mass, "redshift": redshift})[::-1]


def test_a_known_slope_and_scatter_are_recovered_despite_planted_outliers(simulated):
    path, catalog = simulated
    options = {"covariates": "log_mass", "catalog": catalog, "allow_flags": "tau_unconstrained"}
    options["method"] = "summary"
    fit = qm.fit_population(path, "sigma_rest", **options, seed=1)
    slope, scatter = fit.posterior["beta_log_mass"], fit.derived["scatter"]
    level = fit.posterior["beta"] + 8.5 * slope
    for draws, truth in ((slope, SLOPE), (scatter, SCATTER), (level, np.log(0.03))):
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.1
    assert fit.labels[fit.outlier_probability > 0.5].tolist() == [f"{n:03}" for n in range(PLANTED)]
    plain = qm.fit_population(path, "sigma_rest", **options, errors="gaussian", seed=1)
    assert plain.summary()["scatter_lo"] > 2 * SCATTER


def test_the_command_fits_an_archive_and_says_what_it_left_out(simulated, tmp_path):
    path, catalog = simulated
    catalog[:150].write(tmp_path / "masses.ecsv")
    arguments = [path, "--catalog", tmp_path / "masses.ecsv", "--covariate", "log_mass", "--json"]
    arguments += ["--parameter", "tau_rest", "--allow-flag", "tau_unconstrained", "--seed", "1"]
    arguments += ["--method", "summary"]
    result = CliRunner().invoke(main, ["hierarchical", *map(str, arguments)])
    row = json.loads(result.stdout)
    assert (row["columns"], row["n_used"] + row["n_dropped"]) == ("y=ln tau_rest", COUNT)
    assert "not in the catalogue" in row["dropped"] and "beta_log_mass" in row


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    """Ten objects in g and r; object 0 is not variable, and 1 has an unconstrained τ."""
    fits = []
    for number in range(10):
        for band in "gr":
            fit = made_up_fit(str(number), band, redshift=1.0, seed=number + 10 * (band == "r"))
            fit._summary["flags"] = {0: "not_variable", 1: "tau_unconstrained"}.get(number, "")
            fits.append(fit)
    path = tmp_path_factory.mktemp("made_up") / "run.h5"
    save_fits(fits, path)
    return path, {fit.light_curve.object_id: fit.summary() for fit in fits[1::2]}


def test_each_object_that_is_left_out_is_counted_under_its_reason(made_up):
    path, rows = made_up
    mass = np.ma.masked_equal([1, 2, 0, 4, 3, 7, 5, 9, 8], 0)
    catalog = {"object_id": range(9), "mass": mass, "redshift": [3, 3, 3, -99, 3, 3, 3, 3, 3]}
    fit = qm.fit_population(path, "tau_rest", covariates="mass", catalog=catalog, band="r", **QUICK)
    assert fit.summary()["dropped"] == (
        "not_variable: 1; tau_unconstrained: 1; not in the catalogue: 1; no mass: 1; no redshift: 1"
    )
    assert "Left out 5" in repr(fit)
    assert fit.labels.tolist() == list("45678")
    assert fit.covariates.ravel().tolist() == [3, 7, 5, 9, 8]
    assert fit.y[0] == pytest.approx(np.log(rows["4"]["tau"] / 4))
    assert fit.error[0] == pytest.approx(np.log(rows["4"]["tau_hi"] / rows["4"]["tau_lo"]) / 2)


def test_flags_can_be_allowed_and_the_archives_own_columns_used(made_up):
    path, rows = made_up
    options = {"covariates": "mu", "band": "r", "allow_flags": ["tau_unconstrained"]}
    fit = qm.fit_population(path, "sigma_rest", **options, **QUICK)
    assert fit.labels.tolist() == list("123456789")
    assert fit.y[0] == pytest.approx(np.log(rows["1"]["sigma_rest"]))
    assert fit.covariates[0, 0] == rows["1"]["mu"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": None}, "bands 'g', 'r'"),
        ({"band": "i"}, "bands 'g', 'r'"),
        ({"parameter": "mu"}, "parameter must be one of"),
        ({"covariates": "mass"}, "no column 'mass'.*give a catalogue"),
        ({"covariates": "status"}, "column status must hold real numbers"),
        ({"covariates": [1.0, 2.0]}, "list of names"),
        ({"band": "all"}, "one light curve of each object"),
        ({"allow_flags": "all"}, "allow_flags must be one of"),
        ({"catalog": {"object_id": ["x"]}}, "only 0 of 10.*not in the catalogue: 8"),
    ],
)
def test_bad_input_is_named(made_up, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_population(made_up[0], **{"band": "g", "method": "summary"} | options)


def test_a_flag_that_excludes_most_objects_is_warned_of(tmp_path):
    fits = [made_up_fit(str(number), seed=number) for number in range(9)]
    for fit in fits[:4]:
        fit._summary["flags"] = ""
    save_fits(fits, tmp_path / "run.h5")
    with pytest.warns(qm.QuasarmixWarning, match="5 of 9 objects .* flag tau_unconstrained"):
        qm.fit_population(tmp_path / "run.h5", **QUICK)


def test_a_hierarchical_archive_is_no_population(tmp_path):
    qm.fit_hierarchical([1, 2, 4], 1, draws=10, thin=1).save(tmp_path / "one.h5")
    with pytest.raises(qm.QuasarmixError, match="not fits of light curves"):
        qm.fit_population(tmp_path / "one.h5")
