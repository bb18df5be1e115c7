"""The manual's recipe, on a local HATS catalogue whose rows have two nests, as Rubin's do."""

import re
from pathlib import Path

import nested_pandas as npd
import numpy as np
import pandas as pd
import pytest

import quasarmix as qm

pytestmark = pytest.mark.slow

OPTIONS = {"band": "g", "seed": 1}


def nest(name, epochs, objects):
    rng, size = np.random.default_rng(epochs), epochs * objects
    columns = {
        "midpointMjdTai": 60_000 + np.tile(20.0 * np.arange(epochs), objects),
        "band": "g",
        "psfFlux": 1000 + np.cumsum(rng.normal(0, 20, size)),
        "psfFluxErr": 10.0,
        f"{name}Id": np.arange(size),
    }
    return pd.DataFrame(columns, index=np.repeat(np.arange(objects), epochs))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Twelve objects in two patches of sky, with 11 detections and 25 forced epochs each."""
    import lsdb

    ra = np.repeat([10.0, 14.0], 6) + np.tile(0.01 * np.arange(6), 2)
    frame = npd.NestedFrame({"diaObjectId": 2**60 + np.arange(12), "ra": ra, "dec": 5.0})
    for name, epochs in {"diaSource": 11, "diaForcedSource": 25}.items():
        frame = frame.join_nested(nest(name, epochs, 12), name)
    folder = tmp_path_factory.mktemp("hats")
    catalog = lsdb.from_dataframe(frame, lowest_order=4, highest_order=4, margin_threshold=None)
    catalog.write_catalog(folder / "rubin")
    return folder


def test_the_recipe_survives_an_empty_partition_and_gives_the_batch_s_rows(folder, monkeypatch):
    import lsdb

    # The cone reaches into the second partition, but to none of its objects.
    cone = lsdb.open_catalog(folder / "rubin").cone_search(10, 5, radius_arcsec=3.7 * 3600)
    sizes = [len(part.compute()) for part in cone.to_delayed()]
    assert sorted(sizes) == [0, 6]

    page = (Path(__file__).parents[2] / "docs" / "growing.md").read_text("utf-8")
    (recipe,) = re.findall(r"^fitter = .*?\.compute\(\)$", page, re.MULTILINE | re.DOTALL)[-1:]
    scope = {"qm": qm, "catalog": cone}
    exec(recipe[recipe.rindex("fitter = ") :], scope)
    rows = scope["rows"].set_index("object_id")

    with qm.fit_batch(folder / "rubin", folder / "run.h5", workers=1, **OPTIONS) as archive:
        assert len(rows) == 6
        for object_id, row in rows.iterrows():
            expected = archive[object_id].summary()
            assert (row["status"], row["n_used"]) == ("ok", 25)
            assert (row["sigma"], row["tau"]) == (expected["sigma"], expected["tau"])


def test_the_other_nest_can_be_chosen(folder):
    import lsdb

    fitter = qm.RowFitter(table="diaSource", method="map", **OPTIONS)
    rows = lsdb.open_catalog(folder / "rubin").map_rows(fitter, meta=fitter.meta).compute()
    assert rows["n_used"].tolist() == [11] * 12
