"""Shards, and archives that are merged or read as one."""

import json
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.archive import read
from quasarmix.batch.planning import pieces
from quasarmix.batch.planning.shard import Shard
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from tests.archive.limits import file_size_limit
from tests.batch.survey import curves, everything, write_files, write_table
from tests.batch.test_resume import either_output, stopped_after


def in_partitions(folder, lcs):
    folder.mkdir()
    for number in range(2):
        write_table(folder / f"{number}.parquet", lcs[number::2])
    return folder


LAYOUTS = {
    "files": lambda path: write_files(path / "in", curves(70)),
    "few files": lambda path: write_files(path / "in", curves(8)),
    "small table": lambda path: write_table(path / "t.csv", curves(8) + curves(5, "r")),
    "text": lambda path: write_table(path / "t.csv", curves(150)),
    "parquet": lambda path: write_table(path / "t.parquet", curves(200) + curves(5, "r")),
    "fits": lambda path: write_table(path / "t.fits", curves(150)),
    "partitions": lambda path: in_partitions(path / "in", curves(30)),
    "memory": lambda path: curves(8),
}


def command(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.slow
def test_merged_shards_are_one_run(run, tmp_path, layout):
    inputs = LAYOUTS[layout](tmp_path)
    shards = [run(inputs, f"{i}.h5" if i > 1 else "1/", shard=(i, 3)) for i in (1, 2, 3)]
    whole = everything(run(inputs))
    for number, shard in enumerate(shards, 1):
        assert set(everything(shard)) == {key for key in whole if Shard(number, 3).has(key[0])}
    with qm.merge_archives(shards, tmp_path / "all.h5") as merged:
        assert everything(merged) == whole
    assert qm.verify_archive(tmp_path / "all.h5") == []


def test_joint_shards_have_whole_objects(run, tmp_path):
    inputs = [write_table(tmp_path / f"{band}.csv", curves(6, band)) for band in "gr"]
    shards = [run(inputs, f"{i}.h5", shard=f"{i}/2", joint=True) for i in (1, 2)]
    with qm.merge_archives(shards, f"{tmp_path}/all/") as merged:
        assert everything(merged) == everything(run(inputs, joint=True))


def test_an_object_s_shard_never_changes_and_shards_are_even():
    assert [n for name in ("sim002", "007", "é") for n in range(1, 9) if Shard(n, 8).has(name)] == [
        7,
        2,
        4,
    ]
    sizes = [sum(Shard(n, 4).has(str(i)) for i in range(0, 16_000, 4)) for n in (1, 2, 3, 4)]
    assert np.abs(np.subtract(sizes, 1000)).max() < 4 * np.sqrt(4000 * 3 / 16)


def test_a_shard_does_not_open_the_files_of_the_others(run, tmp_path, monkeypatch):
    opened, read = [], pieces.curves_from_file
    monkeypatch.setattr(pieces, "curves_from_file", lambda *given: opened.append(1) or read(*given))
    shard = run(write_files(tmp_path / "in", curves(100)), shard="2/5")
    assert len(opened) <= len(shard) + 5


@either_output
def test_shards_without_objects_and_without_a_seed(run, tmp_path, output):
    inputs = write_files(tmp_path / "in", curves(1))
    shards = [run(inputs, f"{i}-{output}", shard=(i, 3), seed=None) for i in (1, 2, 3)]
    empty = [shard for shard in shards if not len(shard)]
    assert len(empty) == 2
    assert len(qm.region_probability(empty[0], tau=(1, None))) == 0
    with qm.merge_archives(shards, f"{tmp_path}/all-{output}") as merged:
        assert everything(merged) == everything(run(inputs, seed=0))
    with pytest.warns(qm.QuasarmixWarning), qm.merge_archives(empty, tmp_path / "none.h5") as none:
        assert none.summary.colnames == empty[0].summary.colnames


@pytest.mark.parametrize("shard", ["0/4", "5/4", "2", "a/b", "1/0", (1.5, 2), 3, "-1/2"])
def test_a_bad_shard_is_refused(run, shard):
    with pytest.raises(qm.QuasarmixError, match="I/N with I from 1 to N"):
        run(curves(1), shard=shard)


def test_shards_update_and_an_update_fills_a_missing_shard(run, tmp_path, fitted):
    folder = write_files(tmp_path / "in", curves(12))
    first = run(folder, "1.h5", shard="1/2")
    with pytest.raises(qm.QuasarmixError, match="shard was '1/2' and is now '2/2'"):
        run(folder, "1.h5", shard="2/2")
    with pytest.warns(qm.QuasarmixWarning, match="lack shard 2/2"):
        qm.merge_archives([first], tmp_path / "half.h5").close()
    fitted.clear()
    filled = run(folder, "half.h5", update=True)
    assert len(fitted) == 12 - len(first)
    assert everything(filled) == everything(run(folder))
    write_files(folder, curves(20)[12:])
    shards = [run(folder, f"{i}.h5", shard=(i, 2), update=True) for i in (1, 2)]
    with qm.open_archive([shard.path for shard in shards]) as both:
        assert everything(both) == everything(run(folder, "grown.h5"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "gaussian"}, "errors is 'mixture' in the first and 'gaussian' in the second"),
        ({"seed": 2}, "seed is 1 in the first and 2 in the second"),
        ({"quality_cuts": False}, "quality_cuts is True in the first and False"),
        ({"joint": True}, "model is 'drw' in the first and 'joint'"),
    ],
)
def test_other_settings_are_refused_by_name(run, tmp_path, options, message):
    archives = [run(curves(2)[:1], "a.h5"), run(curves(2)[1:], "b.h5", **options)]
    with pytest.raises(qm.QuasarmixError, match=f"a.h5 and .*b.h5 cannot be joined.*{message}"):
        qm.merge_archives(archives, tmp_path / "all.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "b.h5"]


def test_a_repeated_row_is_taken_once_and_a_conflict_is_named(run, tmp_path):
    lcs = curves(12)
    a, b = run(lcs[:10], "a.h5"), run(lcs[5:], "b.h5")
    with qm.merge_archives([a, b, a], tmp_path / "all.h5") as merged:
        assert everything(merged) == everything(run(lcs))
    c = run([lcs[1], *(replaced(lc, value=lc.value + 0.1) for lc in lcs[2:4])], "c.h5")
    message = r"a.h5 and .*c.h5 have different rows for 002 \(g\), and 2 .*003 \(g\)"
    for join in (qm.open_archive, lambda paths: qm.merge_archives(paths, tmp_path / "no.h5")):
        with pytest.raises(qm.QuasarmixError, match=message):
            join([b.path, a.path, c.path])


def test_bands_and_saved_fits_merge(run, tmp_path):
    table = write_table(tmp_path / "t.csv", curves(3) + curves(3, "r"))
    bands = [run(table, f"{band}.h5", band=band) for band in "gr"]
    other = run(replaced(curves(1)[0], object_id="saved"), "other.h5")
    other["saved"].save(tmp_path / "saved.h5")
    with qm.merge_archives([tmp_path / "saved.h5", *bands], tmp_path / "all.h5") as merged:
        assert everything(merged) == everything(run(table)) | everything(other)


@either_output
def test_a_merge_loses_nothing(run, survey, tmp_path, output):
    a, b, path = run(curves(4)[:2], "a.h5"), run(curves(4)[2:], "b.h5"), f"{tmp_path}/{output}"
    qm.merge_archives([a], path).close()
    with pytest.raises(qm.QuasarmixError, match="exists; choose another output"):
        qm.merge_archives([a, b], path)
    with pytest.raises(qm.QuasarmixError, match="File too large"), file_size_limit(15_000):
        qm.merge_archives([a, b], path, overwrite=True)
    with qm.merge_archives([path, b], path, overwrite=True) as merged:
        assert everything(merged) == everything(a) | everything(b)
    with stopped_after(1):
        run(survey, "stopped/")
    with pytest.raises(qm.QuasarmixError, match="stopped has not finished"):
        qm.merge_archives([a, tmp_path / "stopped"], tmp_path / "no.h5")
    with pytest.raises(qm.QuasarmixError, match="holds an unfinished run"):
        qm.merge_archives([a], tmp_path / "stopped")


@pytest.mark.slow
def test_a_merge_holds_few_draws_at_a_time(run, tmp_path, monkeypatch):
    monkeypatch.setattr(read.ArchiveFile.blocks, "__defaults__", (500_000,))
    shards = [run(curves(150), f"{i}.h5", shard=(i, 2), draws=1000) for i in (1, 2)]
    tracemalloc.start()
    qm.merge_archives(shards, tmp_path / "all.h5").close()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "all.h5").stat().st_size / 5


def test_archives_of_several_seeds_are_read_as_one(run):
    a, b = run(curves(4)[:2], "a.h5"), run(curves(4)[2:], "b.h5", seed=2)
    with qm.open_archive([a.path, b.path]) as both:
        assert "a.h5 and 1 more: 4 rows" in repr(both)
        assert "several seeds" in repr(both)
        assert [fit.settings.seed for fit in both] == [1, 1, 2, 2]
        assert both["003"].settings.seed == 2


@pytest.mark.filterwarnings("ignore::quasarmix.QuasarmixWarning")
@pytest.mark.slow
def test_commands_take_several_archives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey, options = qm.example_path("survey.csv"), ["--seed", 1, "--workers", 1]
    for number in (1, 2):
        command("batch", survey, "-o", f"{number}.h5", "--shard", f"{number}/2", *options)
    assert "all.h5: 120 rows" in command("merge", "1.h5", "2.h5", "-o", "all.h5").stdout
    for name, *more in [("summary",), ("classify", "--tau", "100,")]:
        several, one = (
            command(name, *paths, *more, "--json").stdout
            for paths in (["1.h5", "2.h5"], ["all.h5"])
        )
        assert several == one
        assert len(one.splitlines()) == 120
    quick = ["--method", "summary", "--seed", 1, "--json"]
    whole, halves = (
        json.loads(command("hierarchical", *paths, *quick).stdout)
        for paths in (["all.h5"], ["1.h5", "2.h5"])
    )
    assert (halves["n_used"], halves["beta"]) == (whole["n_used"], whole["beta"])
    command("plot", "1.h5", "2.h5", "-o", "plane.png")
    last = json.loads(one.splitlines()[-1])["object_id"]
    command("plot", "1.h5", "2.h5", last, "--kind", "light-curve", "-o", "one.png")
    assert (tmp_path / "plane.png").read_bytes() != (tmp_path / "one.png").read_bytes()


def test_a_shard_that_missed_an_update_is_named(run, tmp_path):
    folder = write_files(tmp_path / "in", curves(6))
    for number in (1, 2, 3):
        run(folder, f"{number}.h5", shard=(number, 3))
    write_files(folder, curves(8)[6:])
    for number in (1, 3):
        run(folder, f"{number}.h5", shard=(number, 3), update=True)
    with pytest.warns(qm.QuasarmixWarning, match=r"same inputs: those of .*2\.h5 differ"):
        qm.merge_archives([tmp_path / f"{n}.h5" for n in (1, 2, 3)], tmp_path / "all.h5").close()
    assert everything(run(folder, "all.h5", update=True)) == everything(run(folder))


@pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")
def test_shards_merge_in_stages_and_may_lie_among_their_inputs(run, tmp_path):
    folder = write_files(tmp_path / "in", curves(6))
    whole = everything(run(folder))
    shards = [run(folder, f"in/{n}{'.h5' if n > 1 else '/'}", shard=(n, 3)) for n in (1, 2, 3)]
    with pytest.warns(qm.QuasarmixWarning, match="lack shard 3/3"):
        qm.merge_archives(shards[:2], tmp_path / "two.h5").close()
    with qm.merge_archives([tmp_path / "two.h5", shards[2]], tmp_path / "all.h5") as merged:
        assert everything(merged) == whole
