"""Small made-up files whose columns are easy to mistake, each with its right result."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from quasarmix.cli import main
from quasarmix.photometry import curves_from_file
from ..photometry.samples import read_options_of, read_warned, shell_advice

FILES = Path(__file__).parent / "files"
ZTF_ID = "601100100000001"
RUBIN_ID = "170000000000000123"


def read(name, **options):
    return read_warned(FILES / name, **options)


def pasted(name, warned, *words):
    """Read a file again, with the first advice of a warning added to the command line."""
    options = read_options_of([*words, *shell_advice(warned)[0]])
    return curves_from_file(FILES / name, options)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("dotted_catflags.csv", {}, [(ZTF_ID, "", 40, "mag")]),
        ("suffix_catflags.csv", {}, [(ZTF_ID, "", 40, "mag")]),
        (
            "crossmatch_suffixes.parquet",
            {},
            [(ZTF_ID, "g", 40, "mag"), ("601200100000002", "r", 40, "mag")],
        ),
        ("val_valerr.parquet", {}, [("11", "g", 30, "mag"), ("12", "g", 30, "mag")]),
        ("two_objects_orig_id.csv", {}, [("0", "W1", 20, "mag"), ("1", "W1", 20, "mag")]),
        ("fink_rubin_prefix.csv", {"band": "g"}, [(RUBIN_ID, "g", 15, "nJy")]),
        ("band_two_spellings.csv", {"band": "r"}, [("band_two_spellings", "r", 40, "mag")]),
    ],
)
def test_the_right_curves_are_read_without_a_warning(name, options, expected):
    curves, warned = read(name, **options)
    assert [(lc.object_id, lc.band, len(lc), lc.unit) for lc in curves] == expected
    assert not warned


def test_a_cut_is_counted_under_the_name_that_the_file_has():
    assert read("dotted_catflags.csv")[0][0].dropped == {"lightcurve.catflags not 0": 8}
    assert read("suffix_catflags.csv")[0][0].dropped == {"catflags_ztf not 0": 8}


@pytest.mark.parametrize("options", [{}, {"error_column": "flux_ivar"}])
def test_an_inverse_variance_gives_the_error(options):
    (lc,), warned = read("flux_ivar.csv", flux=True, **options)
    assert lc.error.tolist() == [0.5] * 48
    assert "flux_ivar is read as an inverse variance" in lc.origin.notes
    assert not warned


@pytest.mark.parametrize("name", ["failed_bins.csv", "failed_bins_refused.csv"])
@pytest.mark.parametrize("flux", [True, False])
def test_failed_bins_are_named(name, flux):
    _, warned = read(name, flux=flux)
    assert "flux and error have collapsed in 3 bins, data rows 5, 18, 41:" in warned


@pytest.mark.parametrize("name", ["signed_errors.dat", "signed_errors_only.dat"])
@pytest.mark.parametrize("column", [None, "err-", "err+"])
def test_errors_with_signs(name, column):
    (lc,), warned = read(name, error_column=column)
    upper = np.loadtxt(FILES / "signed_errors_only.dat", skiprows=1)[:, 3]
    assert len(lc) == 30
    assert lc.error == pytest.approx(upper)
    assert not warned


def test_the_time_of_a_uvot_table_is_its_met():
    (lc,), warned = read("uvot_time_zero.fits")
    assert (len(lc), lc.origin.columns["time"]) == (30, "MET")
    assert lc.baseline == pytest.approx(882.59, abs=0.01)
    assert not warned


def test_advice_on_a_name_with_a_space_can_be_pasted():
    _, warned = read("spaced_column.csv")
    assert '--instrument-column "Observer Code"' in warned
    (lc,) = pasted("spaced_column.csv", warned)
    assert set(lc.instrument) == {"AAA", "BBB"}


@pytest.mark.slow
def test_advice_in_a_printed_fit_can_be_pasted():
    command = ["fit", str(FILES / "spaced_column.csv"), "--seed", "1"]
    printed = CliRunner().invoke(main, [*command, "--method", "map"]).stdout
    advice = next(words for words in shell_advice(printed) if "--id-column" in words)
    result = CliRunner().invoke(main, [*command, "--method", "map", "--json", *advice])
    assert [json.loads(row)["object_id"] for row in result.stdout.splitlines()] == ["AAA", "BBB"]


def test_unnamed_flux_is_warned_of_and_the_advice_reads_it():
    _, warned = read("unnamed_flux.csv")
    (lc,) = pasted("unnamed_flux.csv", warned)
    assert (len(lc), lc.unit, lc.value[0], lc.origin.warnings) == (40, "flux", 3.156, ())


def test_rubin_flux_that_may_be_a_difference():
    _, warned = read("rubin_dia_subset.csv")
    assert "beside midpointMjdTai it is probably difference flux" in warned
    (lc,) = pasted("rubin_dia_subset.csv", warned)
    assert (lc.unit, lc.value[0], lc.origin.warnings) == ("nJy", 10530.8, ())


def test_det_may_number_a_detector():
    (lc,), warned = read("det_is_detector.csv")
    assert (len(lc), lc.dropped) == (40, {})
    assert "taken for a detector's number" in warned


def test_blocks_titled_by_observer():
    _, warned = read("blocks_observer_letters.txt", flux=True)
    assert "A is no band, so the titles may be observers" in warned
    (lc,) = pasted("blocks_observer_letters.txt", warned, "--flux")
    assert (len(lc), lc.band, set(lc.instrument)) == (48, "", {"A", "B", "K"})
