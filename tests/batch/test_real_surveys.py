"""Stripe 82 and ZTF at the default settings."""

import numpy as np
import pytest

import quasarmix as qm

pytestmark = pytest.mark.slow


def converged_share(summary):
    flags = summary["flags"][summary["status"] == "ok"]
    return np.mean(np.strings.find(np.asarray(flags), "not_converged") < 0)


def test_stripe_82_agrees_with_the_published_fits(data_dir, tmp_path):
    folder = data_dir / "stripe82"
    options = {"band": "g", "errors": "gaussian", "seed": 1, "catalog": folder / "quasars.csv"}
    with qm.fit_batch(folder / "quasars", tmp_path / "run.h5", workers=1, **options) as archive:
        summary = archive.summary
    assert len(summary) == 2315 and converged_share(summary) >= 0.99
    well = summary[(summary["well_fitted"] == 1) & (summary["status"] == "ok")]
    assert len(well) > 1000
    for difference, limit in (
        (np.log10(well["sigma"] * np.sqrt(365)) - well["log10_sigma_g"], 0.02),
        (np.log10(well["tau"]) - well["log10_tau_g"], 0.1),
    ):
        offset = np.median(difference)
        assert abs(offset) < limit
        assert 1.4826 * np.median(np.abs(difference - offset)) < limit


def test_ztf_runs_through_its_empty_files(data_dir, run):
    statuses = run(data_dir / "ztf" / "quasars").summary["status"].tolist()
    assert (len(statuses), statuses.count("ok"), statuses.count("too_few_points")) == (155, 140, 15)
