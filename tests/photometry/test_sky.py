"""Rows that lie at different places on the sky."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import quasarmix as qm
from quasarmix.photometry import ReadOptions, SoughtPhotometry
from quasarmix.photometry.curves.sky import positions_in
from quasarmix.tables import columns_of
from .samples import read_warned

N = 40
_rng = np.random.default_rng(5)
CURVE = {
    "mjd": 58000 + np.sort(_rng.uniform(0, 900, N)),
    "mag": _rng.normal(19, 0.1, N),
    "magerr": np.full(N, 0.05),
}
SECOND = np.arange(N) % 2 == 1
ARCSEC = 1 / 3600
SCATTER = _rng.normal(0, 0.3 * ARCSEC, N)


def two(first, second):
    return np.where(SECOND, second, first)


@pytest.mark.parametrize(
    "position",
    [
        {"ra": two(170, 20) + SCATTER, "dec": two(5, 25)},
        {"RAJ2000": two(10, 10), "DEJ2000": two(5, 5.05)},
        {"ra_x": two(10, 11), "dec_x": two(5, 5), "ra_y": two(10, 11), "dec_y": two(5, 5)},
        {"coord_ra [rad]": two(1, 1.01), "coord_dec [rad]": two(0.5, 0.5)},
        {"RA": two("01:20:00.0", "01:20:30.0"), "Dec": two("+05:00:00", "+05:00:00")},
        {"objra": two(10, 11), "objdec": two(5, 5), "catflags": two(0, 0), "hmjd": CURVE["mjd"]},
    ],
    ids=lambda position: min(position),
)
def test_sources_far_apart_are_separate_objects(tmp_path, position):
    Table(CURVE | position).write(tmp_path / "two.csv")
    (first, second), warned = read_warned(tmp_path / "two.csv")
    assert (first.object_id, second.object_id) == ("two_0", "two_1")
    assert first.rows.tolist() == np.flatnonzero(~SECOND).tolist()
    assert second.rows.tolist() == np.flatnonzero(SECOND).tolist()
    assert not warned
    (joined,), warned = read_warned(tmp_path / "two.csv", id_column="none")
    assert (len(joined), warned) == (N, "")


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        (10 + SCATTER, 5 + SCATTER[::-1]),
        (two(359.9999, 0.0001), two(5, 5)),
        (two(10, 190), two(89.9999, 89.9999)),
        (two(10, -99), two(5, -99)),
        (two(10, 0), two(5, 0)),
        (two(10, np.nan), two(5, np.nan)),
    ],
    ids=["scatter", "wrap", "pole", "mark", "zero", "missing"],
)
def test_one_source_stays_one(ra, dec):
    (lc,), warned = read_warned(CURVE | {"ra": ra, "dec": dec})
    assert (len(lc), warned) == (N, "")


def test_only_a_column_that_follows_the_positions_names_them():
    table = CURVE | {"ra": two(10, 11), "dec": two(5, 5), "group_id": np.arange(N) // 39}
    curves, _ = read_warned(table | {"my_id": two("b", "a")})
    assert [lc.object_id for lc in curves] == ["b", "a"]


def test_rows_without_a_position_join_neither_source():
    ra = np.where(np.arange(N) == 4, np.nan, two(10, 11))
    curves, warned = read_warned(CURVE | {"ra": ra, "dec": two(5, 5)})
    assert [len(lc) for lc in curves] == [19, 20]
    assert "1 rows have no position, the first of them data row 5" in warned


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"ra": two(10, 40), "id": two(1, 1)}, "20 of 40 epochs lie up to 30 degrees from"),
        ({"ra": two(10, 10 + 25 * ARCSEC)}, "20 of 40 epochs lie up to 25 arcsec from"),
        ({"ra": 10 + np.arange(N) / 10}, "39 of 40 epochs"),
        ({"ra": np.where(np.arange(N) == 4, 12, 10)}, "1 of 40 epochs lie up to 2 degrees"),
    ],
    ids=["one ID", "neighbour", "moving", "stray"],
)
def test_positions_that_cannot_be_split_are_warned_of(columns, warning):
    with pytest.warns(qm.QuasarmixWarning, match=warning):
        assert len(qm.read_light_curve(CURVE | {"dec": two(0.001, 0.001)} | columns)) == N


def test_advice_does_not_merge_the_sources_again():
    camera = np.arange(N) // 2 % 2
    table = CURVE | {"ra": two(10, 11), "dec": two(5, 5), "telescope": camera}
    curves, warned = read_warned(table)
    assert len(curves) == 2
    assert "--band-column telescope" in warned
    assert "--id-column" not in warned


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_an_update_knows_the_column_that_named_the_sources(tmp_path, joint):
    table = Table(CURVE | {"ra": two(10, 11), "dec": two(5, 5), "orig_id": two("a", "b")})
    options = {"method": "gibbs" if joint else "map", "joint": joint, "update": True, "seed": 1}
    options |= {"workers": 1, "progress": False, "draws": 20, "warmup": 20, "thin": 1}
    files = []
    for name, rows in (("base", table[:-2]), ("night", table[-2:])):
        files.append(tmp_path / f"{name}.csv")
        rows.write(files[-1])
        with qm.fit_batch(files, tmp_path / "run.h5", **options) as archive:
            summary = archive.summary
    assert dict(zip(summary["object_id"], summary["n_used"], strict=True)) == {"a": 20, "b": 20}


def test_sexagesimal_positions_and_their_distance_agree_with_astropy():
    position = {"ra": two("23:59:30.5", "01h02m03s"), "dec": two("-00 30 15.5", "+41d02m03s")}
    table = columns_of(CURVE | position, SoughtPhotometry(ReadOptions()))
    ours = positions_in(table, table.names)
    theirs = SkyCoord(position["ra"], position["dec"], unit=("hourangle", "deg"))
    assert ours.ra == pytest.approx(theirs.ra.degree)
    assert ours.dec == pytest.approx(theirs.dec.degree)
    assert ours.offsets().max() == pytest.approx(theirs[0].separation(theirs[1]).arcsec)
