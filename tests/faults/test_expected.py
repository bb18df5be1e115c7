"""Small made-up files of the kinds that are easy to misread, each with its right result."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main

FILES = Path(__file__).parent / "files"
QUICK = {"errors": "gaussian", "draws": 20, "warmup": 20, "thin": 1, "seed": 1, "workers": 1}


def read(name, **options):
    """Return a file's curves and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = qm.read_light_curves(FILES / name, **options)
    return curves, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "options", "epochs", "unit"),
    [
        ("epoch_index.csv", {}, {"": 16}, "mag"),
        ("duplicate_rows.csv", {}, {"": 16}, "mag"),
        ("l_mag.csv", {}, {"": 18}, "mag"),
        ("signed_difference.csv", {}, {"r": 24}, "uJy"),
        ("asassn_cam.csv", {"band": "V"}, {"V": 12}, "mag"),
        ("blocks_mica.txt", {"flux": True}, {"1": 12, "2": 12}, "flux"),
        ("javelin_two_curves.dat", {"flux": True}, {"1": 12, "2": 12}, "flux"),
        ("rubin_alert.parquet", {}, {"g": 24}, "nJy"),
        ("rubin_alert.parquet", {"table": "prvDiaSources"}, {"g": 23}, "nJy"),
        ("rubin_alert.parquet", {"table": "diaSource"}, {"g": 1}, "nJy"),
        ("rubin_dp02_diasource.csv", {}, {"r": 30}, "nJy"),
        ("rubin_dp02_diasource_tot.csv", {}, {"r": 30}, "nJy"),
        ("rubin_dp02_diasource_tot.csv", {"value_column": "totFlux"}, {"r": 30}, "mag"),
        ("rubin_nodata_center.csv", {"value_column": "psfDiffFlux"}, {"r": 26}, "nJy"),
        ("rubin_science_flag.csv", {"value_column": "scienceFlux"}, {"r": 27}, "mag"),
        ("atlas_nostep.txt", {}, {"o": 300}, "uJy"),
        ("atlas_flags.txt", {}, {"o": 292}, "uJy"),
        ("neowise_flags.csv", {"band": "W1"}, {"W1": 26}, "mag"),
        ("kepler_bits.csv", {}, {"": 198}, "mag"),
        ("asassn_quality.csv", {}, {"g": 13}, "mag"),
        ("asassn_quality.csv", {"flux": True}, {"g": 14}, "mJy"),
        ("gaia_raw.csv", {"band": "BP", "object_id": 4295806720}, {"BP": 9}, "mag"),
        ("fermi_lcr.csv", {}, {"": 24}, "mag"),
        ("aavso_empty_hjd.csv", {"band": "V"}, {"V": 24}, "mag"),
        ("commented_header_mask.dat", {}, {"": 24}, "mag"),
    ],
)
def test_the_right_epochs_are_read_without_a_warning(name, options, epochs, unit):
    curves, warned = read(name, **options)
    assert {lc.band: len(lc) for lc in curves} == epochs
    assert {lc.unit for lc in curves} == {unit}
    assert not warned


@pytest.mark.parametrize(
    ("name", "columns", "baseline"),
    [
        ("epoch_index.csv", {"time": "mjdmean"}, 2739.08),
        ("timeunit_header.fits", {"time": "TIME"}, 1.544),
        ("qlp.fits", {"value": "SAP_FLUX", "error": "KSPSAP_FLUX_ERR"}, 23 / 48),
        ("aavso_empty_hjd.csv", {"time": "JD"}, 1123.784),
        ("commented_header_mask.dat", {"time": "x", "value": "y", "error": "yerr"}, 1123.784),
        ("fermi_lcr.csv", {"error": "Photon Flux Error(photons cm-2 s-1)"}, 161),
        ("rubin_dp02_diasource_tot.csv", {"value": "psFlux"}, 957.7),
    ],
)
def test_the_right_columns_are_read(name, columns, baseline):
    (lc,), warned = read(name)
    assert columns.items() <= lc.origin.columns.items()
    assert lc.baseline == pytest.approx(baseline, rel=1e-4)
    assert not warned


@pytest.mark.parametrize(
    ("name", "options", "epochs", "warning"),
    [
        ("seconds_no_unit.dat", {}, [30], "397 years.*seconds.*--time-unit"),
        ("decimal_years.csv", {}, [250], "looks like years.*--time-unit"),
        ("headerless_flux.dat", {}, [24], "if they are flux.*--flux"),
        ("mags_named_flux.csv", {}, [250], "looks like magnitudes"),
        ("fink_c_columns.parquet", {}, [12, 12], "band g.*band r.*a difference magnitude"),
        ("band_labels_partial.csv", {"band": "i"}, [8], "bok_i_ccd3, cfht_i_a1 may be of band i"),
        ("blocks_pycali.txt", {"flux": True}, [12, 12], "A is no band.*observers or telescopes"),
        ("id_empty.csv", {}, [42], "object_id is empty"),
        ("neowise_neighbour.csv", {"band": "W1"}, [52], "1.5 mag.*--id-column allwise_cntr"),
        ("rubin_diasource_psfmag.csv", {}, [30], "psfMag is a difference magnitude"),
        ("atlas_step.txt", {}, [300], "template near MJD 58417 and 58882"),
        ("ztf_fps.txt", {}, [26], "more than one qid"),
    ],
)
def test_what_may_be_misread_is_warned_of(name, options, epochs, warning):
    curves, warned = read(name, **options)
    assert [len(lc) for lc in curves] == epochs
    assert re.search(warning, warned)
    assert all(lc.origin.warnings for lc in curves)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("text_column_as_value.csv", r"could be flux_soft \(column 4\) or flux_mod \(column 7\);"),
        ("two_tables_no_error.fits", "In BEST: .*error column is missing"),
        ("wide_200_pairs.csv", "could be mag_b0 .* or 188 more"),
    ],
)
def test_a_refusal_names_the_real_cause(name, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        read(name)


def test_dropped_rows_are_counted_by_reason():
    assert read("duplicate_rows.csv")[0][0].dropped == {"exact copy": 16}
    assert read("l_mag.csv")[0][0].dropped == {"upper limit": 6}


def test_the_fits_are_those_of_the_data_as_meant():
    (once,), _ = read("duplicate_rows.csv")
    assert qm.fit_drw(once, seed=1).summary()["sigma"] == pytest.approx(0.0049, rel=0.08)
    (years,), warned = read("decimal_years.csv", time_unit="yr")
    assert qm.fit_drw(years, seed=1).summary()["tau"] == pytest.approx(123, rel=0.08)
    assert not warned
    (first, _), warned = read("neowise_neighbour.csv", band="W1", id_column="allwise_cntr")
    assert (first.object_id, warned) == ("1001", "")
    assert first.value.mean() == pytest.approx(13.86, abs=0.01)


def test_difference_flux_has_the_sign_of_isdiffpos():
    (lc,), _ = read("signed_difference.csv")
    rows = np.genfromtxt(FILES / "signed_difference.csv", delimiter=",", names=True, dtype=None)
    flux = np.where(rows["isdiffpos"], 1, -1) * 10 ** (0.4 * (23.9 - rows["magpsf"]))
    assert lc.value == pytest.approx(flux)
    assert flux.min() < 0


def test_an_alert_belongs_to_its_object():
    (lc,), _ = read("rubin_alert.parquet")
    assert (lc.object_id, lc.value[-1]) == ("5", -457.451)


def summary_of(tmp_path, inputs, **options):
    with qm.fit_batch(inputs, tmp_path / "run.h5", progress=False, **QUICK, **options) as archive:
        return archive.summary


def test_an_id_may_start_as_a_comment_does(tmp_path):
    summary = summary_of(tmp_path, FILES / "id_hash.csv")
    assert summary["object_id"].tolist() == ["sim002", "#3", "sim004"]


@pytest.mark.parametrize(
    "inputs",
    [["."], ["q"], ["q/dataset"], ["q", "q_5arcs"], ["**/*.parquet"], ["*"]],
    ids=" ".join,
)
def test_only_the_primary_catalogue_of_a_hats_collection_is_read(tmp_path, inputs):
    summary = summary_of(tmp_path, [FILES / "hats_collection" / each for each in inputs])
    assert (summary["n_used"].tolist(), set(summary["n_dropped"])) == ([40] * 12, {0})


def test_a_margin_cache_given_alone_is_read(tmp_path):
    assert (
        summary_of(tmp_path, FILES / "hats_collection" / "q_5arcs")["n_used"].tolist() == [40] * 4
    )


@pytest.mark.parametrize(
    ("name", "redshifts"),
    [
        ("cat.csv", [1.685, 0.532, 2.104]),
        ("cat_excel_blank_rows.csv", [1.685, 0.532, 2.104]),
        ("cat_decimal_comma.csv", [1.685, 0.532, 2.104]),
        ("cat_z_NA.csv", [np.nan, np.nan, 1]),
    ],
)
def test_catalogues_as_people_save_them(tmp_path, name, redshifts):
    summary = summary_of(tmp_path, FILES / "long.csv", catalog=FILES / name)
    np.testing.assert_array_equal(summary["redshift"], redshifts)
    np.testing.assert_allclose(summary["tau_rest"], summary["tau"] / np.add(redshifts, 1))


def test_placeholders_are_not_redshifts(tmp_path):
    with pytest.warns(qm.QuasarmixWarning, match="3 of the catalogue's redshifts, such as 99"):
        summary = summary_of(tmp_path, FILES / "long.csv", catalog=FILES / "cat_z_sentinels.csv")
    assert np.isnan([summary["redshift"], summary["tau_rest"], summary["sigma_rest"]]).all()


def test_the_hierarchical_model_finds_its_columns_in_any_case(tmp_path):
    lower = tmp_path / "lower.csv"
    lower.write_text((FILES / "hier_upper_header.csv").read_text().lower())
    first, second = (
        json.loads(
            CliRunner().invoke(main, ["hierarchical", str(path), "--json", "--seed", "1"]).stdout
        )
        for path in (FILES / "hier_upper_header.csv", lower)
    )
    assert (first["n_used"], first["beta"]) == (15, second["beta"])


def test_a_batch_prints_why_it_could_not_read(tmp_path):
    arguments = [str(FILES / "long.csv"), "-o", str(tmp_path / "run.h5"), "--time-column", "zz"]
    printed = CliRunner().invoke(main, ["batch", *arguments]).stdout
    assert "1 unreadable, long: " in printed
    assert "there is no column 'zz' for time_column" in printed
