"""The other names of commands and options, which scripts rely on."""

import json

from .test_fit import run

QUICK = ("--json", "--seed", 1, "--draws", 50, "--thin", 1)


def test_hierarchical_is_another_name_for_population(tmp_path):
    table = tmp_path / "measurements.csv"
    table.write_text("y,error\n0.1,0.3\n-0.4,0.3\n0.3,0.2\n9.0,0.3\n0.2,0.4\n-0.1,0.3\n")

    by_name = run("population", table, *QUICK)
    by_alias = run("hierarchical", table, *QUICK)

    assert by_name.exit_code == by_alias.exit_code == 0
    assert "beta" in json.loads(by_name.stdout)
    assert by_alias.stdout == by_name.stdout


def test_joint_is_another_name_for_model_joint(tmp_path):
    curves = tmp_path / "two_bands.csv"
    run("simulate", "--bands", "g,r", "--epochs", 30, "--seed", 1, "-o", curves)

    by_name = run("fit", curves, "--model", "joint", *QUICK)
    by_alias = run("fit", curves, "--joint", *QUICK)

    assert by_name.exit_code == by_alias.exit_code == 0
    assert {"sigma_g", "sigma_r"} <= set(json.loads(by_name.stdout))
    assert by_alias.stdout == by_name.stdout
