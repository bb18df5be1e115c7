"""Files of format version 1 must open for ever. Never write these again.

format_1.h5 is a batch of three simulated curves with a catalogue, and format_1/ the same run left
as a folder; format_1.json has what they held when they were written.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import quasarmix as qm

HERE = Path(__file__).parent / "files"


def readable_content(archive):
    fit = archive["007"]
    lc = fit.light_curve
    return {
        "rows": archive.read_summary(["object_id", "band", "status"]).as_array().tolist(),
        "summary": fit.summary(),
        "settings": [fit.settings.errors, fit.settings.seed, fit.settings.prior.tau_scale],
        "posterior": {name: draws.tolist() for name, draws in fit.posterior.items()},
        "epochs": [each.tolist() for each in (lc.time, lc.value, lc.error, lc.rows)],
        "curve": [lc.unit, lc.redshift, lc.dropped, dict(lc.origin.columns)],
        "outlier_probability": fit.outlier_probability.tolist(),
    }


@pytest.mark.parametrize("name", ["format_1.h5", "format_1"])
def test_it_holds_what_it_did(name):
    with qm.open_archive(HERE / name) as archive:
        found = json.loads(json.dumps(readable_content(archive)))
        assert np.isnan(archive.posterior("tau")).all(axis=(1, 2)).tolist() == [False, False, True]
        assert "sigma" in repr(archive["a/é 1", "g"])
    expected = json.loads((HERE / "format_1.json").read_text())
    assert found.pop("summary").items() >= expected.pop("summary").items()
    assert found == expected


def test_new_files_keep_every_name_and_type(tmp_path):
    def layout(path):
        with h5py.File(path) as file:
            names = set(file.attrs)
            file.visititems(
                lambda name, item: names.add((name, getattr(item, "ndim", 0), _kind(item)))
            )
            columns = file["summary"].dtype
            return names | {(name, columns[name].kind) for name in columns.names}

    def _kind(item):
        return item.dtype.kind if isinstance(item, h5py.Dataset) else "group"

    with qm.open_archive(HERE / "format_1.h5") as archive:
        curves = [fit.light_curve for fit in archive]
    qm.fit_batch(curves, tmp_path / "new.h5", draws=4, thin=1, warmup=10).close()
    # Version 2 calls the summary's dimension scale "object".
    assert layout(HERE / "format_1.h5") - layout(tmp_path / "new.h5") == {("row", 1, "i")}


def test_a_fit_by_night_keeps_what_was_sampled():
    with qm.open_archive(HERE / "format_1_recipe.h5") as archive:
        (fit,) = archive
    assert fit.settings.recipe == "survey" and fit.settings.nightly
    assert (len(fit.light_curve), len(fit.residuals().time)) == (40, 20)
    assert fit.summary()["sigma"] == 0.017653065145560854
