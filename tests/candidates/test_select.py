"""Choosing and ranking rows, in Python and in each command."""

import json
import operator
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner
from hypothesis import given, settings, strategies as st

import quasarmix as qm
from quasarmix.archive import save_fits
from quasarmix.candidates import selection
from quasarmix.candidates.cuts import parsed_cuts
from quasarmix.classify import Judge
from quasarmix.cli import main
from quasarmix.core.arguments import replaced

FILES = Path(__file__).parents[1] / "archive/files"
SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def ids(source, **options):
    return qm.select(source, **options)["object_id"].tolist()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"flags": "periodic"}, ["pulse"]),
        ({"flags": ["periodic", "flare"]}, []),
        ({"without_flags": ["periodic", "flare", "not_variable"]}, ["007", "007", "7", "fader"]),
        ({"where": "object_id == 007", "band": "r"}, ["007"]),
        ({"where": "object_id = 7"}, ["7"]),
        ({"where": "object_id == 'a $b$'"}, ["a $b$"]),
        ({"where": "status != ok"}, ["short"]),
        (
            {
                "where": ["class == quasar", "band == g and 0 < tau < 1e9"],
                "by": "largest_change",
                "top": 1,
            },
            ["fader"],
        ),
        ({"ids": ["pulse", 7, "007"]}, ["pulse", "7", "007", "007"]),
        ({"ids": "007", "by": "sigma", "ascending": True, "top": 1}, ["007"]),
        ({"ids": Table({"object_id": ["007"], "band": ["r"]})}, ["007"]),
    ],
)
def test_rows_are_chosen(run, options, expected):
    assert ids(run, **options) == expected


def test_a_ranking_puts_missing_values_last_and_keeps_them_out_of_the_top(run):
    for ascending in (False, True):
        table = qm.select(run, by="tau", ascending=ascending)
        steps = np.diff(table["tau"][:-1])
        assert table["object_id"][-1] == "short" and (steps > 0 if ascending else steps < 0).all()
    assert len(qm.select(run, by="tau", top=99)) == len(qm.select(run, where="tau != 5")) == 7


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.sampled_from(list(SIGNS)), st.floats(-3, 3), st.booleans(), st.sampled_from(["", " "]))
def test_a_cut_means_what_it_says(sign, value, is_mirrored, space):
    cells = np.array([-2.0, 0.0, value, 2.5, np.nan])
    words = [repr(value), sign, "x"] if is_mirrored else ["x", sign, repr(value)]
    (cut,) = parsed_cuts(space.join(words))
    expected = SIGNS[sign](value, cells) if is_mirrored else SIGNS[sign](cells, value)
    assert cut.passed_by(cells).tolist() == [*expected[:-1], False]


def test_a_cut_is_never_run(run, tmp_path):
    mark = tmp_path / "mark"
    for text in (
        f"open('{mark}', 'w')",
        f"tau > open('{mark}','w').write('x')",
        "tau.__class__ > 1",
    ):
        with pytest.raises(qm.QuasarmixError):
            qm.select(run, where=text)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "tau"}, "cannot understand the cut 'tau'"),
        ({"where": "tau > 1 or sigma > 1"}, "cannot understand"),
        ({"where": "tau > 1 & sigma > 1"}, "cannot have '&'"),
        ({"where": "tua > 1"}, "no column 'tua'; did you mean tau"),
        ({"where": "tau > long"}, "tau has numbers, and 'long' is not one"),
        ({"where": "band > g"}, "band is text"),
        ({"by": "band"}, "cannot be ranked"),
        ({"top": 3}, "name a column"),
        ({"by": "tau", "top": 0}, "top must be"),
        ({"flags": "period"}, "can have the flag 'period'; choose from"),
        ({"ids": ["07"]}, "has no object '07'"),
        ({"ids": []}, "is empty"),
        ({"ids": [7.0]}, "text or a whole number"),
        ({"ids": Path("nowhere.txt")}, "cannot read the list of IDs nowhere.txt"),
        ({"classes": {"object_id": ["7"]}}, "one of p_quasar, class and label"),
    ],
)
def test_bad_selections_are_named(run, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.select(run, **options)


@pytest.mark.parametrize(
    "text", ["# my list\n007\n\nfader\nlost\n", "object_id,note\n007,a\nfader,b\nlost,c\n"]
)
def test_ids_in_a_file_stay_text_and_absent_ones_are_counted(run, text, tmp_path):
    (tmp_path / "ids.csv").write_text(text)
    with pytest.warns(qm.QuasarmixWarning, match="lacks 1 of the 3 IDs: 'lost'"):
        assert ids(run, ids=tmp_path / "ids.csv") == ["007", "007", "fader"]


def test_a_catalogue_and_a_table_of_classes_give_columns(run):
    catalog = {"object_id": ["7", "fader", "pulse"], "z": [2.0, 1.0, np.nan]}
    assert qm.select(run, catalog=catalog, by="z", top=9)["z"].tolist() == [2.0, 1.0]
    classes = {"object_id": ["007", "007"], "band": ["g", "r"], "class": ["star", "quasar"]}
    assert qm.select(run, classes=classes, where="class != star")["band"].tolist() == ["r"]


def test_only_as_many_rows_are_classified_as_the_top_needs(run, monkeypatch):
    judged = []
    columns = Judge.columns
    monkeypatch.setattr(
        Judge, "columns", lambda self, rows: judged.extend(rows) or columns(self, rows)
    )
    monkeypatch.setattr(selection, "_FEWEST_TRIED", 1)
    assert ids(run, where="class == quasar", by="largest_change", top=1) == ["fader"]
    assert len(judged) == 2


def test_pieces_folders_and_several_archives_give_the_same(run, curves, tmp_path, monkeypatch):
    options = {"where": "class != constant", "by": "largest_change", "ids": ["nova", "7", "007"]}
    expected = qm.select(run, **options)["object_id", "band", "class"]
    batch = {"prior": "survey", "method": "map", "workers": 1, "progress": False}
    qm.fit_batch(curves[:3], tmp_path / "first.h5", **batch).close()
    qm.fit_batch(curves[3:], f"{tmp_path}/second/", **batch).close()
    monkeypatch.setattr(selection, "_ROWS_AT_ONCE", 3)
    both = [tmp_path / "first.h5", tmp_path / "second"]
    assert (qm.select(both, **options)["object_id", "band", "class"] == expected).all()
    assert ids(both, by="tau", flags="tau_unconstrained") == ids(
        run, by="tau", flags="tau_unconstrained"
    )


def test_older_rows_get_their_changes_from_their_epochs(curves, tmp_path):
    fits = [qm.fit_drw(lc, draws=20, thin=1, seed=1) for lc in curves[2:5]]
    expected = sorted((fit.summary()["largest_change"] for fit in fits), reverse=True)

    def older(fit):
        row = {name: cell for name, cell in fit.summary().items() if "change" not in name}
        return replaced(fit, _summary=row)

    save_fits(list(map(older, fits)), tmp_path / "old.h5")
    save_fits([fits[0], *map(older, fits[1:])], tmp_path / "mixed.h5")
    for name in ("old.h5", "mixed.h5"):
        assert (
            qm.select(tmp_path / name, by="largest_change")["largest_change"].tolist() == expected
        )
    assert len(qm.select(FILES / "format_1_recipe.h5", where="largest_change > 0"))
    with pytest.raises(qm.QuasarmixError, match="did not measure largest_change"):
        qm.select(FILES / "format_2_no_epochs.h5", by="largest_change")


def test_an_archive_of_lags_has_its_own_flags_and_no_classes():
    flags = qm.select(FILES / "format_2_lags.h5")["flags"].tolist()
    chosen = qm.select(FILES / "format_2_lags.h5", flags="no_echo")
    assert len(chosen) == sum("no_echo" in each for each in flags)
    with pytest.raises(qm.QuasarmixError, match="no column 'class'"):
        qm.select(FILES / "format_2_lags.h5", where="class == quasar")


def invoke(*words):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize("command", ["summary", "classify"])
def test_the_commands_choose_alike(run, command, tmp_path):
    words = [
        command,
        run,
        "--where",
        "class == quasar",
        "--band",
        "g",
        "--by",
        "largest_change",
        "--top",
        2,
    ]
    rows = [json.loads(line) for line in invoke(*words, "--json").stdout.splitlines()]
    assert [(row["object_id"], row["class"]) for row in rows] == [
        ("fader", "quasar"),
        ("7", "quasar"),
    ]
    for _ in range(2):  # the second replaces the first
        invoke(*words, "-o", tmp_path / "top.ecsv")
    assert Table.read(tmp_path / "top.ecsv")["object_id"].tolist() == ["fader", "7"]
    assert "largest_change" in invoke(*words).stdout
    assert invoke(command, run, "--ids", tmp_path / "top.ecsv", "--json").stdout.count("\n") == 2
    assert invoke(command, run, "--id", "007", "--json").stdout.count('"007"') == 2
    assert invoke(command, run, "--where", "tau < 0", "--json").stdout == ""
    invoke(command, run, "--where", "tau < 0", "-o", tmp_path / "none.csv")
    refused = CliRunner().invoke(
        main,
        [command, str(run), "--ids", str(tmp_path / "top.ecsv"), "-o", str(tmp_path / "top.ecsv")],
    )
    assert "is an input of this command" in refused.stderr


def test_the_preview_explains_a_flag_and_a_region_can_be_cut_on(run):
    printed = invoke("summary", run, "--flag", "periodic").stdout
    assert "1 of 8 rows are chosen" in printed and "best_period" in printed and "50.2" in printed
    words = [
        "classify",
        run,
        "--no-model",
        "--sf-inf",
        ",0.02",
        "--where",
        "p_region > 0.5",
        "--json",
    ]
    assert json.loads(invoke(*words).stdout)["object_id"] == "a $b$"
