"""Headers with units, and arrays that have an axis too many."""

import h5py
import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from tests.photometry.samples import ERR, MAG, TIME, assert_is_sample

COLUMNS = {"mjd": TIME, "mag": MAG, "magerr": ERR}
VECTORS = {name: column[:, None] for name, column in COLUMNS.items()}


def with_header(tmp_path, header):
    bin_width = np.full(len(TIME), 15)
    np.savetxt(tmp_path / "lc.dat", np.c_[TIME, bin_width, MAG, ERR], header=header)
    return tmp_path / "lc.dat"


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("MJD Width Flux[erg cm-2 s-1] Flux_err[erg cm-2 s-1]", "erg cm-2 s-1"),
        ("Time(MJD - 0) Width (d) Flux (ph cm-2 s-1) Flux_err", "ph cm-2 s-1"),
        ("MJD Width Flux [erg/(cm2 s)] Flux_err [erg/(cm2 s)]", "erg/(cm2 s)"),
        ("MJD Width Flux(0.1 - 100 GeV) (ph / s) Flux_err", "ph / s"),
    ],
)
def test_units_in_brackets_may_hold_spaces(tmp_path, header, unit):
    lc = qm.read_light_curve(with_header(tmp_path, header), flux=True)
    assert_is_sample(lc, unit=unit)


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ("Time in MJD, bin width, flux in ph per s, its error", "splits into 12 where .* have 4"),
        ("when width bright scatter", "does not name a time and an error"),
    ],
)
def test_a_refusal_admits_the_comment_that_is_no_usable_header(tmp_path, header, reason):
    path = with_header(tmp_path, header)
    with pytest.raises(qm.QuasarmixError, match=f"the line '# {header}' {reason}.*--time-column"):
        qm.read_light_curve(path)
    assert_is_sample(qm.read_light_curve(path, time_column=1, value_column=3, error_column=4))


def save_datasets(file):
    with h5py.File(file, "w") as datasets:
        datasets.update(VECTORS)


SAVERS = {
    "one vector among plain arrays": lambda file: np.savez(file, **COLUMNS | {"mag": MAG[:, None]}),
    "unnamed columns": lambda file: np.savez(file, *VECTORS.values()),
    "unnamed rows": lambda file: np.savez(file, *(vector.T for vector in VECTORS.values())),
    "stacked": lambda file: np.save(file, list(VECTORS.values())),
    "beside a single value": lambda file: np.savez(file, **VECTORS, redshift=[[1.2]]),
    "structured": lambda file: np.save(file, Table(COLUMNS).as_array()[:, None]),
    "FITS": lambda file: Table(VECTORS).write(file, format="fits"),
    "HDF5": save_datasets,
}


@pytest.mark.parametrize("kind", SAVERS)
def test_column_vectors_are_columns(tmp_path, kind):
    with (tmp_path / "lc").open("w+b") as file:
        SAVERS[kind](file)
    assert_is_sample(qm.read_light_curve(tmp_path / "lc"))


def test_column_vectors_in_memory():
    assert_is_sample(qm.read_light_curve(VECTORS))


def test_columns_of_different_lengths_are_named():
    with pytest.raises(qm.QuasarmixError, match="mjd has 12, magerr has 11"):
        qm.read_light_curve(COLUMNS | {"magerr": ERR[1:]})


def test_a_sentence_with_units_is_not_a_header_of_the_wrong_length(tmp_path):
    sentence = "time (in days) magnitude (AB system) and error (one sigma)"
    np.savetxt(tmp_path / "lc.dat", np.c_[TIME, MAG, ERR], header=sentence)
    assert_is_sample(qm.read_light_curve(tmp_path / "lc.dat"))
