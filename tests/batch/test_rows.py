"""RowFitter with the real nested-pandas."""

import pickle

import numpy as np
import pytest

import quasarmix as qm
from tests.batch.survey import QUICK, curves, long_columns

nested_pandas = pytest.importorskip("nested_pandas")
OPTIONS = {name: value for name, value in QUICK.items() if name != "progress"}


def frame_of(lcs, **base):
    flat = nested_pandas.NestedFrame(long_columns(lcs)).set_index("object_id")
    ids = list(dict.fromkeys(flat.index))
    frame = nested_pandas.NestedFrame({"object_id": ids} | base, index=ids)
    return frame.join_nested(flat, "lc")


def test_rows_match_the_batch_and_the_meta(reference):
    fitter = pickle.loads(pickle.dumps(qm.RowFitter(band="g", **OPTIONS)))
    found = frame_of(curves(12) + curves(12, band="r")).map_rows(fitter)
    assert found.dtypes.to_dict() == fitter.meta.dtypes.to_dict()
    assert list(found.columns) == list(fitter.meta.columns) and fitter.meta.empty
    with qm.open_archive(reference) as archive:
        for name in ("object_id", "band", "status", "n_used", "tau", "sigma_hi", "flags"):
            np.testing.assert_equal(found[name].tolist(), archive.summary[name][:12].tolist())


def test_missing_curves_and_redshifts_give_rows():
    frame = frame_of(curves(3), z=[1.0, np.nan, -99.0]).query("lc.mag > 0")
    frame.loc["empty"] = {"object_id": "empty", "z": 2.0, "lc": None}
    fitter = qm.RowFitter(redshift_column="z", value_column="lc.mag", **OPTIONS)
    found = frame.map_rows(fitter)
    assert found.dtypes.to_dict() == fitter.meta.dtypes.to_dict()
    assert found["object_id"].tolist() == ["000", "001", "002", "empty"]
    assert found["status"].tolist() == ["ok", "ok", "ok", "too_few_points"]
    np.testing.assert_equal(found["tau_rest"].tolist(), [found["tau"].iloc[0] / 2, *[np.nan] * 3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lc.band": np.tile(["g", "r"], 6)}, "choose a band="),
        ({"lc.mag": np.array(["bright"] * 12)}, "'bright'"),
        ({"lc.mag": np.ones(3)}, "differ in length"),
        (
            {f"other.{name}": np.ones(3) for name in ("mjd", "mag", "magerr")},
            "lc, other, for example with table=",
        ),
    ],
)
def test_a_bad_object_never_raises(change, message):
    (lc,) = curves(1)
    row = {"object_id": 2**60 + 1, "lc.mjd": lc.time, "lc.mag": lc.value, "lc.magerr": lc.error}
    found = qm.RowFitter(**OPTIONS)(row | change)
    assert (found["object_id"], found["status"]) == (str(2**60 + 1), "unreadable")
    assert message in found["message"]


def test_an_unknown_option_is_refused():
    with pytest.raises(qm.QuasarmixError, match="no option drawz"):
        qm.RowFitter(drawz=3)


def test_the_ztf_catalogue_gives_the_rows_of_the_batch(data_dir, run):
    path = data_dir / "formats" / "ztf_nested.parquet"
    found, summary = (
        nested_pandas.read_parquet(path).map_rows(qm.RowFitter(**OPTIONS)),
        run(path).summary,
    )
    assert found["status"].tolist().count("ok") == 2
    for name in ("object_id", "band", "status", "tau"):
        np.testing.assert_equal(found[name].tolist(), summary[name].tolist())
