"""LaTeX and machine-readable tables."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given, settings, strategies as st

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core import tex
from quasarmix.inference import verdict_on
from .conftest import ODD_ID, run

WITH_ERRORS = re.compile(
    r"\$\(?(\S+?)(?: \\pm (\S+?)|\^\{\+(\S+?)\}_\{-(\S+?)\})\)?(?: \\times 10\^\{(-?\d+)\})?\$"
)


def cells_of(path):
    """Return the rows of a LaTeX table by their first cell."""
    lines = [line for line in path.read_text().splitlines() if line.endswith("\\\\")]
    rows = [[cell.strip() for cell in re.split(r"(?<!\\)&", line[:-2])] for line in lines]
    return {row[0]: row[1:] for row in rows}


def parsed(cell):
    """Return the value of a cell and the ends of its interval."""
    value, both, plus, minus, power = WITH_ERRORS.fullmatch(cell).groups()
    value, plus, minus = (
        float(x) * 10.0 ** int(power or 0) for x in (value, plus or both, minus or both)
    )
    return value, value - minus, value + plus


@pytest.mark.parametrize(
    ("numbers", "latex"),
    [
        ((121.3, 88.2, 178.9), "$121^{+58}_{-33}$"),
        ((1272.2, 471.6, 7687.6), "$1270^{+6420}_{-800}$"),
        ((19.0104, 18.9644, 19.0566), r"$19.010 \pm 0.046$"),
        ((0.5, 0.4004, 0.7), "$0.50^{+0.20}_{-0.10}$"),
        ((-0.0004, -0.3, 0.2), "$0.00^{+0.20}_{-0.30}$"),
        ((2.347e-17, 2.2e-17, 2.607e-17), r"$(2.35^{+0.26}_{-0.15}) \times 10^{-17}$"),
        ((0.0, 0.0, 0.0), "$0$"),
    ],
)
def test_rounding(numbers, latex):
    assert tex.with_errors(*numbers) == latex


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(-50, 50), st.floats(0.01, 10), st.floats(0.01, 10), st.integers(-20, 20))
def test_rounding_loses_less_than_a_tenth_of_the_smaller_error(value, below, above, power):
    numbers = np.array([value, value - below, value + above]) * 10.0**power
    error = np.abs(np.array(parsed(tex.with_errors(*numbers))) - numbers)
    assert error.max() <= 0.101 * min(below, above) * 10.0**power


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b&c%d#e$", r"a\_b\&c\%d\#e\$"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[HB89] 1226--023", "{[}HB89] 1226-{}-023"),
        ("Hβ Δ é 星", r"H$\beta$ $\Delta$ é U+661F"),
    ],
)
def test_escapes(text, latex):
    assert tex.escaped(text) == latex


def test_a_summary_shows_limits_as_limits(survey, here):
    assert (
        run(
            f"summary {survey} --columns object_id,sigma,tau,sf_inf,tau_rest,flags -o t.tex"
        ).exit_code
        == 0
    )
    rows = cells_of(here / "t.tex")
    assert rows["object"] == [r"$\sigma$", r"$\tau$", r"SF$_\infty$", r"$\tau$ rest", "flags"]
    assert rows[""][1] == r"($\mathrm{d}$)"
    with qm.open_archive(survey) as archive:
        measured = archive[ODD_ID].posterior["tau"]
        unbounded = archive["long"].posterior["tau"]

    sigma, tau, _, tau_rest, flags = rows[r"J12\_3\&4\%"]
    expected = np.quantile(measured, [0.5, 0.16, 0.84])
    assert parsed(tau) == pytest.approx(expected, abs=0.2)
    assert parsed(tau_rest) == pytest.approx(expected / 2, abs=0.2)

    sigma, tau, sf_inf, tau_rest, flags = rows["long"]
    assert WITH_ERRORS.fullmatch(sigma)
    assert all(cell.startswith("$> ") for cell in (tau, sf_inf, tau_rest))
    assert float(tau[3:-1]) == pytest.approx(np.quantile(unbounded, 0.16), rel=0.05)
    assert float(tau_rest[3:-1]) == pytest.approx(np.quantile(unbounded, 0.16) / 4, rel=0.05)
    assert flags == r"tau\_unconstrained"

    assert all(re.fullmatch(r"\$\(.*\)\$", cell) for cell in rows["constant"][:4])
    assert rows["short"] == [r"\ldots"] * 4 + [r"too\_few\_points"]


def test_an_upper_limit_is_the_upper_end_also_without_verdicts(tmp_path):
    columns = {"object_id": "a", "flags": "tau_below_cadence"}
    for name in ("sigma", "tau", "sf_inf"):
        columns |= {name: 2.0, f"{name}_lo": 1.0, f"{name}_hi": 3.5}
    qm.write_table(Table([columns]), tmp_path / "t.tex")
    assert cells_of(tmp_path / "t.tex")["a"][1:] == ["$> 1.0$", "$< 3.5$", "$2.0^{+1.5}_{-1.0}$"]


@pytest.mark.parametrize(
    ("name", "row", "verdict"),
    [
        ("lag_a_rest", {"flags": "no_echo", "flags_a": "no_echo", "flags_b": ""}, "not measured"),
        ("lag_b", {"flags": "no_echo", "flags_a": "no_echo", "flags_b": ""}, "measured"),
        ("lag_b", {"flags": "not_converged", "flags_b": ""}, "not measured"),
        ("sigma_r", {"flags": "flare"}, "not measured"),
        ("tau_short", {"evidence_smooth": 40.0}, "measured"),
        ("tau_short", {"evidence_smooth": 1.0}, "upper limit"),
        ("tau_short", {"evidence_smooth": 1.0, "tau_perturb": 3.0}, "not measured"),
        ("quality", {"evidence_smooth": 1.0, "oscillation_period": 30.0}, "measured"),
        ("tau_short", {"evidence_smooth": 40.0, "flags": "poor_fit"}, "not measured"),
    ],
)
def test_verdicts_on_other_numbers(name, row, verdict):
    assert verdict_on(name, row) == verdict


def test_a_page_has_the_main_columns_and_those_of_a_selection(survey, here):
    run(f"summary {survey} -o all.tex")
    with qm.open_archive(survey) as archive:
        qm.write_table(archive, "python.tex")
    assert cells_of(here / "all.tex") == cells_of(here / "python.tex")
    assert r"\label{tab:all}" in (here / "all.tex").read_text()
    assert len(cells_of(here / "all.tex")["object"]) < 10
    run(f"summary {survey} --by largest_change --top 1 -o top.tex")
    rows = cells_of(here / "top.tex")
    assert "largest change" in rows["object"]
    assert len(rows) == 3


def test_a_long_table_continues_and_loses_no_row(tmp_path):
    qm.write_table(
        Table({"name": [f"q{n}" for n in range(70)], "n": range(70)}), tmp_path / "t.tex"
    )
    assert (tmp_path / "t.tex").read_text().count(r"\begin{tabular}") > 1
    # Without a caption the first page would take no number, and the next would repeat another's.
    assert (tmp_path / "t.tex").read_text().count(r"\caption") == 3
    assert len(cells_of(tmp_path / "t.tex")) == 1 + 70


@pytest.mark.parametrize(
    ("kind", "name", "symbol"),
    [
        ("single", "tau_rest", r"rest-frame $\tau$"),
        ("joint", "sigma_r", r"$\sigma$ r"),
        ("lags", "lag_hbeta", "lag hbeta"),
        ("population", "log10_sigma", r"log10 $\sigma$ at the pivot"),
    ],
)
def test_a_fit_gives_the_numbers_that_it_prints(kind, name, symbol, request, here):
    fit = request.getfixturevalue(kind)
    expected = np.quantile((fit.posterior | fit.derived)[name], [0.5, 0.16, 0.84])
    qm.write_table(fit, "t.tex")
    cell = cells_of(here / "t.tex")[symbol][0]
    assert parsed(cell) == pytest.approx(expected, abs=0.1 * np.ptp(expected))

    for path, style in (("t.ecsv", "ascii.ecsv"), ("t.mrt", "ascii.mrt")):
        qm.write_table(fit, path)
        table = Table.read(path, format=style)
        (row,) = table[table["parameter"] == name]
        assert list(row["value", "value_lo", "value_hi"]) == pytest.approx(expected, rel=1e-4)
        assert all(f"\n  {each} " in repr(fit) for each in table["parameter"])


def test_a_population_states_its_pivot_also_from_its_file(population, here):
    population.save("p.h5")
    assert run("summary p.h5 -o t.tex").exit_code == 0
    assert rf"log\_mass = {population.pivot['log_mass']:g}" in (here / "t.tex").read_text()
    assert r"log10 $\tau$ at the pivot" in cells_of(here / "t.tex")


def test_the_commands_write_their_fits(here):
    for _ in range(2):  # the second run may replace the first's
        bands = run(f"fit {qm.example_path('qso1_SDSS.csv')} --draws 100 --results t.ecsv")
        assert bands.exit_code == 0
    table = Table.read("t.ecsv")
    assert table["band"][table["parameter"] == "sigma"].tolist() == ["g", "r", "i"]
    assert set(table["unit"][table["parameter"] == "tau"]) == {"d"}
    run(f"population {qm.example_path('hospitals.csv')} --draws 100 --results h.tex")
    assert cells_of(here / "h.tex")[r"$\beta$"][1] == "population mean"


@pytest.mark.parametrize("name", ["t.tex", "t.mrt"])
def test_an_edited_table_is_not_replaced(name, survey, here):
    for _ in range(2):
        assert run(f"summary {survey} -o {name}").exit_code == 0
    edited = (here / name).read_text().replace("long", "Long")
    (here / name).write_text(edited)
    assert "has been edited" in run(f"summary {survey} -o {name}").stderr
    assert (here / name).read_text() == edited
    assert run(f"summary {survey} -o {name} --overwrite").exit_code == 0


def test_chosen_columns_replace_only_the_same_columns(survey, here):
    for _ in range(2):
        assert run(f"summary {survey} --columns object_id,tau -o t.csv").exit_code == 0
    assert Table.read("t.csv").colnames == ["object_id", "tau", "tau_lo", "tau_hi", "tau_verdict"]
    assert "exists" in run(f"summary {survey} --columns object_id -o t.csv").stderr
    assert "did you mean tau" in run(f"summary {survey} --columns tua -o u.csv").stderr
    assert "give both" in run(f"summary {survey} --columns tau").stderr


def test_a_machine_readable_summary_reads_back(survey, here):
    run(f"summary {survey} -o t.mrt")
    assert (here / "t.mrt").read_bytes().isascii()
    table = Table.read("t.mrt", format="ascii.mrt")
    with qm.open_archive(survey) as archive:
        summary = archive.summary
    assert set(table.colnames) > set(summary.colnames)
    for column in summary.itercols():
        if column.dtype.kind == "f":
            read = np.ma.filled(table[column.name].astype(float), np.nan)
            np.testing.assert_allclose(read, column, rtol=1e-4, err_msg=column.name)
    assert table["object_id"].tolist() == summary["object_id"].tolist()
    assert table["tau"].unit == "d"
    assert table["sigma"].description.endswith("in mag / d(1/2)")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(width=32), min_size=1, max_size=5))
def test_any_numbers_survive_a_machine_readable_table(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("mrt") / "t.mrt"
    counts = MaskedColumn(range(len(values)), mask=np.arange(len(values)) % 2)
    columns = {
        "σ x": values,
        "text": ["é\n"] * len(values),
        "n": counts,
        "ok": [True] * len(values),
    }
    qm.write_table(Table(columns), path)
    table = Table.read(path, format="ascii.mrt")
    expected = np.where(np.isfinite(values), values, np.nan)
    read = np.ma.filled(table["sigma_x"].astype(float), np.nan)
    np.testing.assert_allclose(read, expected, rtol=1e-4)
    assert table["n"].tolist() == counts.tolist()


def test_refusals(single, survey, here):
    with pytest.raises(qm.QuasarmixError, match="takes a fit"):
        qm.write_table(str(survey), "t.tex")
    with pytest.raises(qm.QuasarmixError, match=r"t\.tex: the table has no column 'valu'"):
        qm.write_table(single, "t.tex", columns=["valu"])
    assert "t.mrt: there are no rows" in run(f"summary {survey} --where 'tau < 0' -o t.mrt").stderr
    assert run(f"summary {survey} --where 'tau < 0' -o none.tex").exit_code == 0
    assert [path.name for path in here.iterdir()] == ["none.tex"]


def test_no_command_has_two_options_of_one_name():
    for name in main.list_commands(None):
        flags = [flag for each in main.get_command(None, name).params for flag in each.opts]
        assert len(flags) == len(set(flags)), name


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_the_tables(single, lags, population, survey, here):
    odd = Table({"a_b": ["x", "[1] {~^\\", "*λ 星 <", "a\n\nb"], "a b": [1e-30, np.inf, -3, 6e4]})
    with qm.open_archive(survey) as archive:
        sources = [single, lags, population, archive, odd]
        for number, source in enumerate(sources):
            qm.write_table(source, f"{number}.tex")
    body = "".join(rf"\input{{{number}}}" for number in range(len(sources)))
    body += "\n\n".join(fit.methods_text(latex=True) for fit in (single, lags, population))
    (here / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-500:]


@pytest.mark.parametrize(
    ("options", "style"),
    [("-o t.mrt", "ascii.mrt"), ("--columns object_id,tau_rest -o t.csv", "csv")],
)
def test_a_rest_frame_limit_is_never_a_bare_number(options, style, survey, here):
    run(f"summary {survey} {options}")
    table = Table.read(options.split()[-1], format=style)
    (row,) = table[table["object_id"] == "long"]
    with qm.open_archive(survey) as archive:
        expected = np.quantile(archive["long"].posterior["tau"], 0.16) / 4
    assert row["tau_rest_verdict"] == "lower limit"
    assert row["tau_rest_lo"] == pytest.approx(expected, rel=1e-4)


def test_what_a_population_measures_weakly_is_marked(population, here):
    population.save("p.h5")
    with qm.open_archive("p.h5") as archive:
        fit = archive["population"]
    fit._summary["weakly_measured"] = "A,beta_log_mass,ln_sigma_beta"
    qm.write_table(fit, "t.mrt")
    table = Table.read("t.mrt", format="ascii.mrt")
    weak = set(table["parameter"][table["value_verdict"] == "weakly measured"])
    assert weak == {
        "scatter",
        "beta_log_mass",
        "log10_tau_slope_log_mass",
        "ln_sigma_beta",
        "log10_sigma",
    }
    qm.write_table(fit, "t.tex")
    assert (here / "t.tex").read_text().count(r"\dag") == len(weak)
    assert all(
        "in band g" in " ".join((here / name).read_text().split()) for name in ("t.tex", "t.mrt")
    )


def test_a_power_law_at_the_end_of_its_range_is_not_a_measurement(tmp_path):
    curves = qm.simulate_lags(
        dict.fromkeys("gri", np.arange(0, 200, 2.0)), lag={"r": 3, "i": 9}, seed=1
    )
    options = {"lag_range": (-5, 15), "draws": 200, "progress": False, "seed": 1}
    for wavelengths, is_doubted in (((400, 600, 900), False), ((400, 401, 402), True)):
        fit = qm.fit_lags(curves, wavelengths=dict(zip("gri", wavelengths, strict=True)), **options)
        qm.write_table(fit, tmp_path / "t.tex")
        assert ("at an end of its range" in " ".join(repr(fit).split())) == is_doubted
        assert (r"\dag" in (tmp_path / "t.tex").read_text()) == is_doubted


def test_a_figure_states_a_limit_as_the_table_does(survey, here):
    with qm.open_archive(survey) as archive:
        fit = archive["long"]
    qm.write_table(fit, "t.tex")
    limit = cells_of(here / "t.tex")[r"$\tau$"][0].strip("$")
    assert f"τ {limit} days" in fit.plot().get_suptitle()


@pytest.mark.parametrize("suffix", [".tex", ".mrt", ".ecsv", ".csv", ".fits", ".parquet"])
def test_a_table_of_the_user_s_own(suffix, tmp_path):
    path = tmp_path / f"t{suffix}"
    table = QTable({"name": [b"3C 273"], "tau": [2.5] * u.day})
    qm.write_table(table, path)
    if suffix == ".tex":
        assert cells_of(path)["3C 273"] == ["$2.5$"]
    else:
        read = Table.read(path, format="ascii.mrt" if suffix == ".mrt" else None)
        assert (read["name"][0], read["tau"][0]) == ("3C 273", 2.5)
    assert table["name"].dtype.kind == "S" and not table.meta
    for column in (Time([60000], format="mjd"), [[1, 2]]):
        with pytest.raises(qm.QuasarmixError, match="the column odd does not hold"):
            qm.write_table(Table({"odd": column}), path)
