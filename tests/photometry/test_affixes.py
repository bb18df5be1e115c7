"""Columns whose names a broker, a join or a nested table has added to."""

import numpy as np
import pandas as pd
import pytest

import quasarmix as qm
from quasarmix.photometry import ReadOptions, object_id_column
from .samples import (
    ERR,
    FLAG,
    MAG,
    MICROJANSKY,
    MICROJANSKY_ERR,
    PLAIN,
    TIME,
    UNFLAGGED,
    N,
    assert_is_sample,
    csv,
    read_warned,
)

ZTF = {"objectid": 77, "filterid": 2, "hmjd": TIME, "mag": MAG, "magerr": ERR, "catflags": FLAG}
RUBIN = {
    "diaObjectId": 77,
    "diaSourceId": np.arange(N),
    "midpointMjdTai": TIME,
    "band": "g",
    "psfFlux": MICROJANSKY,
    "psfFluxErr": MICROJANSKY_ERR,
    "psfFlux_flag": FLAG,
}
ATLAS = {"MJD": TIME, "uJy": MICROJANSKY, "duJy": MICROJANSKY_ERR, "F": "o", "err": FLAG}
WISE = {"mjd": TIME, "w1mpro": MAG, "w1sigmpro": ERR, "qual_frame": 10 * (1 - FLAG)}
GENERIC = {"name": "a", "time": TIME, "filter": "V", "mag": MAG, "err": ERR, "upper_limit": FLAG}
FORMS = ["{}_ztf", "{}_x", "{}_1", "{}.1", "{}_my_cat_dr2", "lc.{}", "lc_{}", "lc.{}_x"]
# With the initial, uJy would be duJy and psfFlux FpsfFlux.
FORMS += ["d:{}", "f.{}"]


def frame(columns, form="{}"):
    return pd.DataFrame({form.format(name): cells for name, cells in columns.items()})


def facts(lc):
    return lc.object_id, lc.band, lc.unit, lc.origin.survey, lc.rows.tolist(), lc.value.tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [ZTF, RUBIN, ATLAS, WISE, GENERIC], ids=lambda c: min(c))
def test_a_table_reads_as_it_does_without_the_affix(columns, form):
    (lc,), warned = read_warned(frame(columns, form))
    assert facts(lc) == facts(qm.read_light_curve(frame(columns)))
    assert lc.rows.tolist() == np.flatnonzero(UNFLAGGED).tolist()
    assert set(lc.origin.columns.values()) <= set(frame(columns, form))
    assert not warned


@pytest.mark.parametrize("form", ["r:{}", "{}_y", "i.{}"])
def test_an_affix_that_looks_like_a_band_gives_way_to_a_band_column(read, form):
    lc = read(csv({form.format(name): cells for name, cells in RUBIN.items()}))
    assert (lc.object_id, lc.band, len(lc), lc.unit) == ("77", "g", N - 1, "nJy")


@pytest.mark.parametrize("form", ["{}_x", "{}_2", "{}_dr22", "ztf.{}"])
def test_only_some_columns_have_the_affix(form):
    labels = {name: ZTF[name] for name in ("objectid", "filterid", "catflags")}
    table = PLAIN | {form.format(name): np.resize(cells, N) for name, cells in labels.items()}
    lc = qm.read_light_curve(table)
    assert_is_sample(lc, UNFLAGGED)
    assert (lc.object_id, lc.band) == ("77", "r")
    assert object_id_column(list(table), ReadOptions()) == form.format("objectid")


def test_a_catalogue_that_pandas_merged_in():
    catalogue = pd.DataFrame({"name": ["a"], "objectid": 5, "mag": 17.0, "catflags": 1})
    merged = frame(ZTF | {"name": "a"}).merge(catalogue, on="name", suffixes=("_x", "_y"))
    lc = qm.read_light_curve(merged, value_column="mag_x")
    assert_is_sample(lc, UNFLAGGED)
    assert lc.band == "r"


def test_a_catalogue_whose_columns_have_no_affix_is_not_the_light_curve():
    table = frame(ZTF, "{}_ztf").assign(mag=17.0, magerr=0.1, band="u")
    lc = qm.read_light_curve(table)
    assert_is_sample(lc, UNFLAGGED)
    assert lc.band == "r"


def test_of_two_light_curves_each_has_its_own_time_band_and_flags():
    other = ZTF | {"hmjd": TIME + 1, "filterid": 1, "catflags": np.roll(FLAG, 1)}
    table = frame(other, "{}_1").join(frame(ZTF, "{}_2"))
    with pytest.raises(qm.QuasarmixError, match=r"mag_1 .* or mag_2"):
        qm.read_light_curve(table)
    lc = qm.read_light_curve(table, value_column="mag_2")
    assert_is_sample(lc, UNFLAGGED)
    assert lc.band == "r"


def test_bands_side_by_side_have_their_own_flags():
    bands = {"mjd": TIME, "mag": MAG, "magerr": ERR}
    table = frame(bands | {"catflags": FLAG}, "{}_g").join(frame(bands | {"catflags": 0}, "{}_r"))
    assert {lc.band: len(lc) for lc in qm.read_light_curves(table)} == {"g": N - 1, "r": N}


@pytest.mark.parametrize(
    "names",
    [
        ["host_id", "host_ra", "host_dec"],
        ["parent_object_id"],
        ["star_1", "source_x", "source_y"],
        ["filter_width"],
        ["field_id", "field_ra", "field_dec"],
        ["w1mpro_allwise", "w1sigmpro_allwise"],
        ["mjd_sdss", "mag_sdss", "magerr_sdss", "catflags_sdss", "fid_sdss"],
    ],
    ids=" ".join,
)
def test_columns_about_something_else_change_nothing(names):
    lc = qm.read_light_curve(PLAIN | dict.fromkeys(names, 1 + np.arange(N) % 2))
    assert_is_sample(lc)
    assert (lc.object_id, lc.band, lc.origin.survey) == ("", "", "")


@pytest.mark.parametrize("form", ["{}_y", "g.{}", "r_{}", "{}_ztf_g"])
def test_a_band_in_the_names_stays_a_band(form):
    assert qm.read_light_curve(frame(PLAIN, form)).band == form.strip("{}_.:")[-1]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_batch_splits_a_large_table_by_its_suffixed_id(tmp_path, suffix):
    rng = np.random.default_rng(1)
    objects = [ZTF | {"objectid": n, "mag": MAG + rng.normal(0, 0.01, N)} for n in range(300)]
    table = pd.concat([frame(each, "{}_ztf") for each in objects], ignore_index=True)
    path = tmp_path / f"table{suffix}"
    table.to_csv(path, index=False) if suffix == ".csv" else table.to_parquet(path)
    options = {"method": "map", "workers": 1, "progress": False, "seed": 1}
    with qm.fit_batch(path, tmp_path / "run.h5", **options) as archive:
        summary = archive.summary
    assert summary["object_id"].tolist() == list(map(str, range(300)))
    assert (set(summary["band"]), set(summary["n_used"])) == ({"r"}, {N - 1})
