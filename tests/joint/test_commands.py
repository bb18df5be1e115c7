"""`--joint` on the command line."""

import pytest
from astropy.table import Table

import quasarmix as qm
from tests.cli.test_fit import rows_of, run
from tests.joint.objects import FILES

QUICK = ("--joint", "--seed", 1, "--draws", 100, "--thin", 1)


def test_fit_joins_files_and_exports_their_epochs(tmp_path):
    outputs = ("--export", tmp_path / "epochs.csv", "-o", tmp_path / "fit.h5")
    options = ("--bands", "g,r", "--reference-band", "r", "--offset-scale", "free", "--no-jitter")
    for _ in range(2):  # the second run replaces the first's outputs
        (row,) = rows_of(run("fit", *FILES, *QUICK, *options, *outputs, "--json"))
    chosen = {"bands": "g,r", "reference_band": "r", "offset_scale": "free", "jitter": False}
    fit = qm.fit_joint(FILES, seed=1, draws=100, thin=1, **chosen)
    assert row == fit.summary()
    exported = Table.read(tmp_path / "epochs.csv")
    assert exported["mag"].tolist() == fit.intercalibrated()["mag"].tolist()
    assert len(qm.read_light_curve(tmp_path / "epochs.csv", band="g", id_column="object_id")) == 217
    plot = run("plot", tmp_path / "fit.h5", "--kind", "amplitudes", "-o", tmp_path / "a.png")
    assert plot.exit_code == 0 and (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (FILES, "several files need --joint"),
        ((FILES[0], "--bands", "g"), "--bands) is for a joint fit"),
        ((FILES[0], "--instrument-column", "band"), "is for a joint fit"),
        ((FILES[0], "--export", "a.csv"), "--export needs --joint"),
        ((FILES[0], "--joint", "--offset-scale", "wide"), "--offset-scale"),
        ((FILES[0], "--joint", "--instrument-column", "site"), "no column 'site'"),
        ((FILES[0], "--joint", "--instrument-column", "blocks"), "do not stand in blocks"),
        ((FILES[0], "--joint", "--reference-band", "u"), "qso1_SDSS.csv: there are no usable"),
        ((FILES[0], "--joint", "--export", FILES[0]), "is an input of this command"),
        ((FILES[0], "--joint", "--set-prior", "amplitude_spread=0"), "amplitude_spread must be"),
    ],
)
def test_mistakes(arguments, cause):
    result = run("fit", *arguments)
    assert result.exit_code and cause in result.stderr


def test_simulate_batch_and_check(tmp_path):
    table, archive = tmp_path / "sim.csv", tmp_path / "run.h5"
    run("simulate", "--bands", "g,r=0.01", "--objects", 2, "--epochs", 60, "--seed", 1, "-o", table)
    gaussian = ("--errors", "gaussian", "--no-jitter", "--joint", "--seed", 1)
    assert run("batch", table, *gaussian, "-o", archive, "-q").exit_code == 0
    for row in rows_of(run("summary", archive, "--json")):
        assert row["sigma_r"] / row["sigma_g"] == pytest.approx(0.5, abs=0.1)
    (check,) = rows_of(run("check", table, *gaussian, "--object-id", "sim1", "--json"))
    assert check["agrees"] and "ln_sigma_r" in check["parameters"]
