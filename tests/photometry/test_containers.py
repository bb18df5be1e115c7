"""Every container, on disk under a misleading name and in memory."""

import bz2
import cProfile
import gzip
import lzma
import subprocess
import sys

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries
from astropy.utils.masked import Masked
from pyarrow import parquet

import quasarmix as qm
from quasarmix import lightcurve
from quasarmix.photometry.roles import sought
from quasarmix.tables import container_in, containers, content, head_of, id_from_path
from .samples import ERR, FLAG, MAG, PLAIN, TIME, UNFLAGGED, N, assert_is_sample, csv

CONTAINERS = {
    "fits": "fits",
    "votable": "votable",
    "hdf5": "hdf5",
    "parquet": "parquet",
    "ascii.ecsv": "ecsv",
    "ascii.ipac": "ipac",
    "ascii.mrt": "cds",
    "ascii.csv": "text",
    "ascii.tab": "text",
    "ascii.rdb": "text",
    "ascii.basic": "text",
    "ascii.commented_header": "text",
    "ascii.fixed_width": "text",
}


def written(table, folder, form):
    path = folder / "curve.txt"
    extra = {"path": "data", "serialize_meta": True} if form == "hdf5" else {}
    table.write(path, format=form, **extra)
    return path


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("form", CONTAINERS)
def test_a_container_is_known_by_its_content(tmp_path, form, compress):
    table = Table(PLAIN | {"mag": MaskedColumn(MAG, mask=FLAG), "band": ["g"] * N})
    path = written(table, tmp_path, form)
    path.write_bytes(compress(path.read_bytes()))
    lc = qm.read_light_curve(path)
    assert container_in(head_of(path)[0]) == CONTAINERS[form]
    assert_is_sample(lc, UNFLAGGED)
    assert (lc.object_id, lc.band, lc.n_dropped) == ("curve", "g", 1)


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_other_compressions(read, compress):
    assert_is_sample(read(compress(csv(PLAIN).encode())))


@pytest.mark.parametrize("form", ["fits", "votable", "hdf5", "parquet", "ascii.ecsv", "ascii.ipac"])
def test_units_in_a_file_are_converted(tmp_path, form):
    table = QTable({"time": TIME * 24 * u.h, "mag": MAG * u.mag, "err": ERR * 1000 * u.mmag})
    if form == "fits":  # which has no mmag
        table["err"] = ERR * u.mag
    assert_is_sample(qm.read_light_curve(written(table, tmp_path, form)))


@pytest.mark.parametrize("form", ["fits", "hdf5", "parquet", "ascii.ecsv"])
def test_a_saved_time_column_becomes_mjd(tmp_path, form):
    table = Table({"time": Time(TIME + 2400000.5, format="jd"), "mag": MAG, "err": ERR})
    assert_is_sample(qm.read_light_curve(written(table, tmp_path, form)))


@pytest.mark.parametrize("form", ["fits", "votable", "hdf5", "parquet"])
@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form, compress):
    path = written(Table({name: np.tile(data, 50) for name, data in PLAIN.items()}), tmp_path, form)
    content = compress(path.read_bytes())
    path.write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(qm.QuasarmixError, match=r"curve\.txt: .*cut short"):
        qm.read_light_curve(path)


def test_the_table_with_photometry_is_found_or_asked_for(tmp_path):
    def extension(name, columns):
        return fits.BinTableHDU(Table(columns), name=name)

    hdus = fits.HDUList(
        [fits.PrimaryHDU(), extension("GTI", {"start": TIME}), extension("A", PLAIN)]
    )
    hdus.writeto(tmp_path / "one.fits")
    assert_is_sample(qm.read_light_curve(tmp_path / "one.fits"))
    hdus.append(extension("B", PLAIN | {"mag": MAG + 1}))
    hdus.writeto(tmp_path / "two.fits")
    with pytest.raises(qm.QuasarmixError, match=r"A, B, for example with .*--table"):
        qm.read_light_curve(tmp_path / "two.fits")
    assert_is_sample(qm.read_light_curve(tmp_path / "two.fits", table="b"), value=MAG + 1)


def test_an_image_is_not_photometry(tmp_path):
    fits.PrimaryHDU(np.zeros((4, 4))).writeto(tmp_path / "image.fits")
    with pytest.raises(qm.QuasarmixError, match="holds no table"):
        qm.read_light_curve(tmp_path / "image.fits")


def test_a_pixel_file_is_not_a_light_curve():
    pixels = Table({"TIME": TIME, "FLUX": np.ones((N, 3, 3)), "FLUX_ERR": np.ones((N, 3, 3))})
    with pytest.raises(qm.QuasarmixError, match="several values for each TIME"):
        qm.read_light_curve(pixels)


def test_hdf5_with_a_dataset_for_each_column(tmp_path):
    with h5py.File(tmp_path / "curve.h5", "w") as file:
        for name, data in PLAIN.items():
            file[f"quasar/{name}"] = data
    assert_is_sample(qm.read_light_curve(tmp_path / "curve.h5"))


def test_a_path_that_cannot_be_opened(tmp_path):
    with pytest.raises(qm.QuasarmixError, match=r"absent\.csv: cannot be opened: no such file"):
        qm.read_light_curve(tmp_path / "absent.csv")
    with pytest.raises(qm.QuasarmixError, match="cannot be opened"):
        qm.read_light_curve(tmp_path)


GAPPED = [None if flag else mag for flag, mag in zip(FLAG, MAG.tolist(), strict=True)]
STAMPS = pd.to_datetime(Time(TIME, format="mjd").isot)
FRAME = pd.DataFrame(PLAIN | {"mag": GAPPED})
IN_MEMORY = {
    "dict": PLAIN | {"mag": GAPPED},
    "record array": FRAME.to_records(index=False),
    "masked table": Table(PLAIN | {"mag": MaskedColumn(MAG, mask=FLAG)}),
    "big-endian table": Table({name: FRAME[name].to_numpy().astype(">f8") for name in FRAME}),
    "table of objects": Table(PLAIN | {"mag": np.array(GAPPED, dtype=object)}),
    "table of bytes": Table(PLAIN | {"mag": np.array(GAPPED, dtype="S")}),
    "masked quantities": QTable(PLAIN | {"mag": Masked(MAG * u.mag, mask=FLAG == 1)}),
    "AB magnitudes": QTable(
        PLAIN | {"mag": FRAME["mag"].to_numpy() * u.ABmag, "magerr": ERR * u.mag}
    ),
    "time series": TimeSeries(time=Time(TIME, format="mjd"), data={"mag": GAPPED, "err": ERR}),
    "masked times": Table(PLAIN | {"mjd": Time(np.ma.array(TIME, mask=FLAG), format="mjd")}),
    "frame": FRAME,
    "nullable frame": FRAME.convert_dtypes(),
    "arrow frame": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "frame of objects": FRAME.convert_dtypes().astype(object),
    "frame of text": FRAME.astype(str),
    "frame indexed by time": FRAME.set_index("mjd"),
    "frame indexed by date": FRAME.drop(columns="mjd").set_index(STAMPS),
    "frame with time zone": FRAME.assign(mjd=STAMPS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "frame with categories": FRAME.assign(band=pd.Categorical(["g"] * N, ["r", "g"])),
    "arrow table": pa.table(PLAIN | {"mag": GAPPED}),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_a_table_in_memory(kind):
    lc = qm.read_light_curve(IN_MEMORY[kind])
    assert_is_sample(lc, UNFLAGGED)
    assert lc.rows.tolist() == np.flatnonzero(UNFLAGGED).tolist()


def test_what_is_no_table_is_refused():
    with pytest.raises(qm.QuasarmixError, match="cannot read a ndarray"):
        qm.read_light_curve(np.ones((N, 3)))
    with pytest.raises(qm.QuasarmixError, match="differ in length"):
        qm.read_light_curve(PLAIN | {"mag": MAG[1:]})


def test_a_small_gzip_that_expands_past_the_limit_is_refused(read):
    member = gzip.compress(b"1,2,3\n" * 1_000_000)
    with pytest.raises(qm.QuasarmixError, match="limit of 5,000,000 rows"):
        read(gzip.compress(b"mjd,mag,err\n") + member * 1000)


def test_a_gzip_without_lines_is_refused_by_its_size(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 2**21)
    with pytest.raises(qm.QuasarmixError, match=r"limit of .* GiB"):
        read(gzip.compress(b"1" * 2**22))


@pytest.mark.parametrize("form", ["fits", "hdf5", "parquet", "ascii.ecsv"])
def test_too_many_epochs_are_refused(tmp_path, monkeypatch, form):
    for module in (lightcurve, sought):
        monkeypatch.setattr(module, "MAX_EPOCHS", N - 1)
    if form != "ascii.ecsv":  # the others state their length, so a later refusal is too late
        monkeypatch.setattr(containers, "columns_of", lambda *given: pytest.fail("it was loaded"))
    with pytest.raises(qm.QuasarmixError, match="12 epochs is above the limit of 11"):
        qm.read_light_curve(written(Table(PLAIN), tmp_path, form))


def test_four_years_of_kepler_short_cadence_are_within_the_limit(tmp_path):
    time = np.arange(2_200_000) / 1468
    ones = np.ones_like(time)
    parquet.write_table(pa.table({"time": time, "mag": ones, "err": ones}), tmp_path / "long")
    assert len(qm.read_light_curve(tmp_path / "long")) == len(time)


@pytest.mark.parametrize(
    ("name", "object_id"),
    [
        ("a/1.4418.1930.dat", "1.4418.1930"),
        ("1.4418.1930", "1.4418.1930"),
        ("J0001+19.5_r.CSV.gz", "J0001+19.5_r"),
        (".csv", ".csv"),
    ],
)
def test_only_a_known_extension_leaves_the_name(name, object_id):
    assert id_from_path(name) == object_id


def test_text_is_read_without_the_heavy_libraries(saved):
    script = (
        "import sys, quasarmix; quasarmix.read_light_curve(sys.argv[1]); "
        "print(*{'astropy', 'pyarrow', 'pandas', 'scipy', 'h5py'} & set(sys.modules))"
    )
    path = saved(csv({"time [d]": TIME, "flux (mJy)": MAG, "flux_err": ERR}))
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert run.stdout.strip() == b""


def workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_a_title_and_a_margin(tmp_path):
    epochs = [[None, *row] for row in zip(*(each.tolist() for each in PLAIN.values()), strict=True)]
    sheet = [[None, "Photometry, 2020"], [], [None, "MJD", "Mag", "Mag err"], *epochs]
    lc = qm.read_light_curve(workbook(tmp_path / "3c.xlsx", notes=[["read me"]], data=sheet))
    assert_is_sample(lc)
    assert lc.object_id == "3c"
    path = workbook(tmp_path / "two.xlsx", first=sheet[:-1], second=sheet)
    with pytest.raises(qm.QuasarmixError, match="from first, second, for example with table="):
        qm.read_light_curve(path)
    assert_is_sample(qm.read_light_curve(path, table="second"))


def test_a_workbook_cannot_hold_a_long_id(tmp_path):
    sheet = [["object_id", *PLAIN], [611255759837069401, 58000, 19, 0.1]]
    with pytest.raises(qm.QuasarmixError, match="rounded to floats"):
        qm.read_light_curve(workbook(tmp_path / "a.xlsx", data=sheet))


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, Table(PLAIN).as_array()),
        lambda file: np.save(file, np.column_stack([TIME, MAG, ERR])),
        lambda file: np.save(file, [TIME, MAG, ERR]),
        lambda file: np.savez(file, **PLAIN, redshift=1.2),
        lambda file: np.savez_compressed(file, TIME, MAG, ERR),
        lambda file: np.savez(file, curve=Table(PLAIN).as_array(), grid=np.arange(3)),
    ],
)
def test_numpy_files(tmp_path, write):
    with (tmp_path / "lc").open("wb") as file:
        write(file)
    assert_is_sample(qm.read_light_curve(tmp_path / "lc"))


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_numpy_files_are_never_unpickled(tmp_path, save):
    with (tmp_path / "lc").open("wb") as file:
        save(file, np.array(PLAIN, dtype=object))
    with pytest.raises(qm.QuasarmixError, match="need pickle"):
        qm.read_light_curve(tmp_path / "lc")


def test_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(PLAIN).with_columns(band=pl.lit("g").cast(pl.Categorical), id=pl.lit("a"))
    nested = frame.group_by("id").agg(pl.all())
    for source in (frame, frame.lazy(), frame.to_dict(), nested):
        lc = qm.read_light_curve(source)
        assert_is_sample(lc)
        assert (lc.object_id, lc.band) == ("a", "g")


def test_hdf5_that_cannot_be_locked(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    Table(PLAIN).write(tmp_path / "lc.h5", path="lc")
    with (tmp_path / "lc.h5").open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert_is_sample(qm.read_light_curve(tmp_path / "lc.h5"))


def test_series_in_different_orders_are_not_paired_by_position():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(PLAIN)
    time, mag, shuffled = frame["mjd"], frame["mag"], frame["magerr"].sort_values()
    for call in (
        lambda: qm.read_light_curve({"mjd": time, "mag": mag, "magerr": shuffled}),
        lambda: qm.LightCurve(time, mag, shuffled),
        lambda: qm.fit_hierarchical(mag, shuffled),
        lambda: qm.fit_hierarchical(mag, ERR, covariates=frame[["mjd"]][::-1]),
        lambda: qm.simulate_drw(time, error=shuffled),
    ):
        with pytest.raises(qm.QuasarmixError, match="indexes differ"):
            call()
    # A Series made from an array has no labels of its own to disagree with.
    lc = qm.LightCurve(time[UNFLAGGED], mag[UNFLAGGED], pd.Series(ERR[UNFLAGGED]))
    assert_is_sample(lc, UNFLAGGED)


def test_the_work_grows_in_proportion_to_the_columns():
    def calls(pairs):
        table = {"mjd": TIME}
        for number in range(pairs):
            table |= {f"mag_{pairs}x{number}": MAG, f"magerr_{pairs}x{number}": ERR}
        with cProfile.Profile() as profile:
            with pytest.raises(qm.QuasarmixError, match="the value could be"):
                qm.read_light_curve(table)
            assert_is_sample(qm.read_light_curve(table, value_column=2))
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(800) < 4.4 * calls(200)
