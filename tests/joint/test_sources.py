"""Where instruments and bands come from, and how different sources are put on one footing."""

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.photometry import ReadOptions, combined, entries_of_one_object
from tests.joint.objects import as_table, simulated

A, B = simulated(["g A", "g B"], 30, offset={"B": 0.3})
RED = simulated(["r A"], 30)[0]


def parts(given, **options):
    return combined(
        entries_of_one_object(given, ReadOptions(keeps_instruments=True, **options)), None
    ).curves


def pairs(given, **options):
    return [f"{lc.band} {lc.instrument}".strip() for lc in parts(given, **options)]


def plain(lc, band=""):
    return as_table([replaced(lc, band=band, instrument="")])


def written(folder, tables):
    for name, table in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        table.write(folder / name)
    return [folder / name for name in tables]


@pytest.mark.parametrize("name", ["survey", "Telescope", "instrument", "observatory"])
def test_a_column_of_a_usual_name(name):
    table = as_table([A, B])
    table.rename_column("survey", name)
    assert pairs(table) == ["g A", "g B"]
    assert np.array_equal(parts(table)[1].rows, np.arange(30, 60))


def test_a_chosen_column_or_none():
    table = as_table([A, B])
    table.rename_column("survey", "source")
    assert pairs(table, instrument_column="source") == ["g A", "g B"]
    assert pairs(as_table([A, RED], survey="X"), instrument_column="none") == ["g", "r"]


def test_two_usual_columns_must_agree():
    table = as_table([A, B], telescope="one")
    assert pairs(table) == ["g A", "g B"]
    table["telescope"][::2] = "two"
    with pytest.raises(qm.QuasarmixError, match=r"instrument could be survey .* or telescope"):
        pairs(table)


def test_curves_that_were_read_alone_keep_their_instruments():
    with pytest.warns(qm.QuasarmixWarning, match="use --joint"):
        assert pairs(qm.read_light_curves(as_table([A, B]))) == ["g A", "g B"]


def test_instruments_in_the_bands_labels():
    assert pairs(
        as_table([replaced(A, band="SDSS_g", instrument=""), replaced(B, band="zg", instrument="")])
    ) == ["g SDSS", "g ZTF"]


def blocks(path, titles, curves=(A, B)):
    rows = ("".join(f"{t} {y} {e}\n" for t, y, e in plain(lc).iterrows()) for lc in curves)
    path.write_text("".join(f"{title}\n{text}" for title, text in zip(titles, rows, strict=True)))
    return path


@pytest.mark.parametrize(
    ("titles", "expected"),
    [
        (["# LCO 30", "# Wise 30"], ["LCO", "Wise"]),  # PyCALI
        (["# telescope: Mt Wilson", "# telescope: Lick"], ["Mt Wilson", "Lick"]),
        (["", ""], ["1", "2"]),
        (["# g", "# r"], ["g", "r"]),
    ],
)
def test_blocks(tmp_path, titles, expected):
    assert pairs(blocks(tmp_path / "a.txt", titles)) == expected


def test_blocks_that_follow_one_another_are_seasons_unless_chosen(tmp_path):
    later = replaced(A, time=A.time + 3000)
    path = blocks(tmp_path / "a.txt", ["# season 1", "# season 2"], (A, later))
    (whole,) = parts(path)
    assert "read as one instrument" in whole.origin.notes[-1]
    assert pairs(path, instrument_column="blocks") == ["1", "2"]


@pytest.mark.parametrize(
    ("names", "band", "expected"),
    [
        (["q_sdss.csv", "q_ztf.csv"], "g", ["g sdss", "g ztf"]),
        (["sdss/q.csv", "ztf/q.csv"], "g", ["g sdss", "g ztf"]),
        (["q_lco.csv", "q_wise.csv"], "", ["lco", "wise"]),
        (["q_a.csv", "q_b.csv"], "", ["a", "b"]),
        (["q_g.csv", "q_r.csv"], "", ["g", "r"]),
        (["q_lco_g.csv", "q_wise_g.csv"], "", ["g lco", "g wise"]),
    ],
)
def test_files(tmp_path, names, band, expected):
    files = written(tmp_path, dict(zip(names, (plain(A, band), plain(B, band)), strict=True)))
    assert pairs(files) == expected


def test_a_file_without_a_band_is_not_taken_for_another_band(tmp_path):
    files = written(tmp_path, {"q_sdss.csv": plain(A, "g"), "q_crts.csv": plain(B)})
    assert pairs(files) == ["g", "crts"]


def test_lists_and_dicts():
    assert pairs([plain(A, "g"), plain(B, "g")]) == ["g 1", "g 2"]
    assert pairs([replaced(lc, instrument="") for lc in (A, B)]) == ["g 1", "g 2"]
    assert pairs({"old": plain(A, "g"), "new": [B]}) == ["g old", "g new"]
    assert pairs({"g": plain(A), "r": plain(RED)}) == ["g", "r"]
    assert pairs(dict(plain(A, "g").columns)) == ["g"]


def test_several_objects_are_refused():
    table = as_table([A, B])
    table["object_id"] = np.arange(60) % 2
    with pytest.raises(qm.QuasarmixError, match=r"has 2 objects .* object_id="):
        parts(table)
    assert sum(map(len, parts(table, object_id="1"))) == 30


def test_epochs_in_two_downloads_count_once():
    first, second = parts([plain(A, "g")[:20], plain(A, "g")[10:]])
    assert (len(first), len(second), second.dropped) == (20, 10, {"exact copy": 10})


@pytest.mark.parametrize(("name", "shift"), [("jd", 2400000.5), ("HJD-2450000", -49999.5)])
def test_julian_dates_are_joined_to_mjd(name, shift):
    other = plain(replaced(B, time=B.time + shift), "g")
    other.rename_column("mjd", name)
    assert parts([plain(A, "g"), other])[1].time == pytest.approx(B.time, abs=1e-6, rel=0)


def test_times_from_an_unknown_zero_are_refused():
    with pytest.raises(qm.QuasarmixError, match="neither an MJD nor a JD"):
        parts([A, replaced(B, time=B.time - 55000)])


def test_magnitudes_and_difference_flux_are_fitted_as_flux():
    flux = 10 ** (0.4 * (23.9 - (B.value - 0.3)))
    columns = {"MJD": B.time, "uJy": flux - 500, "duJy": flux * B.error * 0.92, "F": ["g"] * 30}
    fit = qm.fit_joint([plain(A, "g"), columns], draws=250, seed=1)
    row = fit.summary()
    assert (row["unit"], row["instruments"]) == ("uJy", "1,ATLAS")
    assert row["offset_ATLAS"] + (row["scale_ATLAS"] - 1) * flux.mean() == pytest.approx(
        -500, abs=5
    )


def test_one_instrument_for_each_epoch_follows_the_cleaning():
    lc = qm.LightCurve([3, 1, 2], [19, 19.1, -99], 0.1, instrument=["c", "a", "b"])
    assert lc.instrument.tolist() == ["a", "c"]
    with pytest.raises(qm.QuasarmixError, match="one for each of the 3 epochs"):
        qm.LightCurve([3, 1, 2], [19, 19, 19], 0.1, instrument=["a", "b"])
