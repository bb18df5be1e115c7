"""Batches without chains, and screens."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.arguments import replaced

TIMES = np.arange(0, 3000, 50.0)
QUASARS = (3, 4, 150)
CURVES = [
    replaced(
        qm.simulate_drw(TIMES, sigma=0.02 * (n in QUASARS), tau=400, outliers=[9], seed=n),
        object_id=f"o{n}",
    )
    for n in range(200)
]
OPTIONS = {"seed": 1, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estimates")
    kinds = {
        "map.h5": {"method": "map"},
        "small.h5": {"method": "map", "keep_epochs": False},
        "screen.h5": {"screen": True},
        "screen/": {"screen": True, "keep_epochs": False},
    }
    archives = {n: qm.fit_batch(CURVES, f"{folder}/{n}", **OPTIONS, **o) for n, o in kinds.items()}
    yield archives
    for archive in archives.values():
        archive.close()


def test_a_batch_a_row_fitter_and_the_function_give_one_row(runs):
    lc, expected = CURVES[3], qm.estimate_drw(CURVES[3]).summary()
    assert runs["map.h5"]["o3"].summary() == expected
    row = {"object_id": "o3", "lc.mjd": lc.time, "lc.mag": lc.value, "lc.magerr": lc.error}
    fitter = qm.RowFitter(method="map")
    assert list(fitter(row)) == list(fitter.meta) == list(expected)
    assert fitter(row)["sigma"] == expected["sigma"]
    assert "estimates without chains" in repr(runs["map.h5"])


@pytest.mark.parametrize("name", ["screen.h5", "screen/"])
def test_a_screen_runs_the_usual_chains_for_the_quasars_and_few_others(runs, name, tmp_path):
    archive = runs[name]
    has_chains = np.asarray(archive.summary["thin"] > 0)
    assert has_chains[list(QUASARS)].all() and has_chains.sum() < 20
    assert (np.isfinite(archive.posterior("tau")).all(axis=(1, 2)) == has_chains).all()
    with qm.fit_batch([CURVES[150]], tmp_path / "one.h5", **OPTIONS) as alone:
        np.testing.assert_equal(archive["o150"].posterior, alone["o150"].posterior)
    sigma = runs["map.h5"].summary["sigma"]
    assert archive.summary["sigma"][~has_chains].tolist() == sigma[~has_chains].tolist()
    assert f"chains {has_chains.sum()}" in " ".join(repr(archive).split())


def test_rows_without_epochs_are_small_and_say_what_they_lack(runs, tmp_path):
    with qm.fit_batch(CURVES[:50], tmp_path / "few.h5", method="map", keep_epochs=False) as few:
        assert (runs["small.h5"].path.stat().st_size - few.path.stat().st_size) / 150 < 600
    with pytest.raises(qm.QuasarmixError, match=r"only the summary row of 'o0'.*--no-epochs"):
        runs["screen/"]["o0"]
    with pytest.raises(qm.QuasarmixError, match=r"--no-epochs.*method='summary'"):
        qm.fit_population(runs["small.h5"])


def test_every_kind_of_row_is_classified_alike(runs):
    first, *others = (qm.classify_archive(archive)["p_quasar"] for archive in runs.values())
    assert np.flatnonzero(first > 0.9).tolist() == list(QUASARS)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-3)


def test_features_and_regions_use_the_normal_approximation(runs):
    archive = runs["screen/"]
    features, row = qm.feature_table(archive), archive.summary[0]
    assert np.isfinite(features["correlation"]).all()
    assert features["ln_tau_sd"][0] == pytest.approx(np.log(row["tau_hi"] / row["tau"]), rel=0.05)
    region = qm.region_probability(archive, sigma=(row["sigma_hi"], None))["p_region"]
    assert region[0] == pytest.approx(0.159, abs=0.002)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mode"}, "method must be one of gibbs, map"),
        ({"method": "map", "screen": True}, "choose one"),
        ({"keep_epochs": False}, "only rows without chains"),
        ({"screen": True, "joint": True}, "a joint fit needs chains"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message, tmp_path):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_batch(CURVES[:1], tmp_path / "run.h5", **options)


def test_the_commands(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)))
        assert result.exit_code == 0, result.output
        return result.stdout

    quasar, survey = qm.example_path("quasar.csv"), qm.example_path("survey.csv")
    row = json.loads(run("fit", quasar, "--method", "map", "--json"))
    assert row["sigma"] == qm.estimate_drw(qm.read_light_curve(quasar)).summary()["sigma"]
    assert row["rhat"] is None
    options = ("--workers", 1, "-q", "--no-epochs")
    assert "estimate" in run("batch", survey, "--screen", *options, "-o", tmp_path / "a.h5")
    assert "without chains" in run(
        "batch", survey, "--method", "map", *options, "-o", tmp_path / "b.h5"
    )
    run("plot", tmp_path / "b.h5", "-o", tmp_path / "b.png")
    assert "evidence_flare" in run("summary", tmp_path / "b.h5", "--departures", "--json")
