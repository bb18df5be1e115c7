"""One survey's nightly files are one instrument, and another survey's file is another."""

import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from tests.batch.survey import QUICK, everything
from tests.joint.test_sources import pairs, parts

pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")

BASE = 58_000.0 + 20 * np.arange(30)


def write(path, time, *, bands="g", offset=0.0, **columns):
    time = np.repeat(np.atleast_1d(time), len(bands))
    table = Table({"object_id": ["q"] * len(time), "band": np.resize(list(bands), len(time))})
    table["mjd"] = time
    table["mag"] = 19 + offset + 0.1 * np.sin(time / 150)
    table["magerr"] = 0.02
    for name, cell in columns.items():
        table[name] = cell
    path.parent.mkdir(parents=True, exist_ok=True)
    table.write(path, overwrite=True)
    return path


def nights(folder, names, start=58_600.0, **options):
    return [
        write(folder / name, start + number + np.array([0.1, 0.2]), **options)
        for number, name in enumerate(names)
    ]


def numbered(pattern, count=3):
    return [pattern.format(number + 1) for number in range(count)]


@pytest.mark.parametrize(
    ("base", "names"),
    [
        ("base.csv", numbered("night{}.csv")),
        ("base.csv", numbered("n{:03d}.csv")),
        ("survey.csv", numbered("2026-03-{:02d}.csv")),
        ("data/all.csv", numbered("incoming/202603{:02d}/alerts.csv")),
        ("quasars.csv", ["tonight.csv"]),
        ("ztf_dr23.csv", numbered("ztf_202603{:02d}.csv")),
        ("ztf_quasars.csv", numbered("ztf_{}.csv")),
        ("base.csv", ["monday.csv", "tuesday.csv"]),
    ],
)
def test_nights_continue_their_survey(tmp_path, base, names):
    files = [write(tmp_path / base, BASE), *nights(tmp_path, names)]
    for given in (files, files[::-1]):
        (whole,) = parts(given)
        assert (len(whole), whole.instrument) == (30 + 2 * len(names), "")
        assert "taken to be of one instrument" in whole.origin.notes[-1]


@pytest.mark.parametrize(
    ("bases", "names", "expected"),
    [
        (["sdss.csv"], numbered("ztf_202603{:02d}.csv"), {"sdss": 30, "ztf": 6}),
        (["base.csv"], ["lco.csv"], {"base": 30, "lco": 2}),
        (["sdss.csv", "ztf.csv"], numbered("ztf_{}.csv"), {"sdss": 30, "ztf": 36}),
        (["sdss/q.csv", "ztf/q.csv"], numbered("ztf/night{}.csv"), {"sdss": 30, "ztf": 36}),
        (["sdss.csv", "ztf.csv"], numbered("night{}.csv"), {"sdss": 30, "ztf": 30, "night": 6}),
        (["survey1.csv", "survey2.csv"], [], {"survey1": 30, "survey2": 30}),
        (["1.csv", "2.csv"], [], {"1": 30, "2": 30}),
        ([], numbered("tel1_n{}.csv") + numbered("tel2_n{}.csv"), {"tel1": 6, "tel2": 6}),
    ],
)
def test_another_survey_is_another_instrument(tmp_path, bases, names, expected):
    files = [write(tmp_path / name, BASE + number) for number, name in enumerate(bases)]
    found = parts([*files, *nights(tmp_path, names)])
    assert {lc.instrument: len(lc) for lc in found} == expected


def test_nights_with_other_columns_are_another_instrument(tmp_path):
    files = nights(tmp_path, numbered("night{}.csv"))
    for path in files:
        path.write_text(path.read_text().replace("mag,magerr", "psfMag,psfMagErr"))
    assert pairs([write(tmp_path / "base.csv", BASE), *files]) == ["g base", "g night"]


def test_nights_do_not_continue_a_survey_that_ended_long_ago(tmp_path):
    files = [write(tmp_path / "sdss.csv", BASE - 5000), *nights(tmp_path, numbered("night{}.csv"))]
    assert pairs(files) == ["g sdss", "g night"]


def test_short_files_whose_epochs_alternate_are_two_telescopes(tmp_path):
    files = [write(tmp_path / f"{n}.csv", 58_000 + n / 10 + np.arange(8) / 2) for n in (1, 2)]
    assert pairs(files) == ["g 1", "g 2"]


def test_many_short_files_are_nights_whatever_their_names(tmp_path):
    names = [f"{first}{second}x.csv" for first in "pqrs" for second in "aeiou"]
    found = parts([write(tmp_path / "base.csv", BASE), *nights(tmp_path, names)])
    assert list(map(len, found)) == [30, 40]


def test_a_column_overrules_the_names(tmp_path):
    files = [write(tmp_path / "base.csv", BASE, survey="A")]
    files += nights(tmp_path, numbered("night{}.csv"), survey="B")
    files += nights(tmp_path, numbered("lco{}.csv"), start=58_700.0, survey="A")
    assert {lc.instrument: len(lc) for lc in parts(files)} == {"A": 36, "B": 6}


def test_nights_at_another_level_are_doubted(tmp_path):
    files = [write(tmp_path / "base.csv", BASE)]
    files += [write(tmp_path / f"night{n}.csv", BASE[n] + 1, offset=0.5) for n in range(12)]
    (whole,) = parts(files)
    assert "are offset from the earlier epochs" in whole.origin.warnings[0]


def test_nights_in_flux_share_one_zero(tmp_path):
    flux = 1000 + 100 * np.sin(np.arange(33))
    table = Table({"mjd": 58_000 + 20.0 * np.arange(33), "flux": flux, "flux_err": [10.0] * 33})
    pieces = {"base.csv": table[:30], "night1.csv": table[30:31], "night2.csv": table[31:]}
    for name, piece in pieces.items():
        piece.write(tmp_path / name)
    (whole,) = parts([tmp_path / name for name in pieces])
    assert whole.value == pytest.approx(-2.5 * np.log10(flux / np.median(flux)), abs=1e-12)


def test_more_nights_than_a_fit_may_have_instruments(tmp_path):
    folder = tmp_path / "in"
    files = [write(folder / "base.csv", BASE, bands="gr")]
    files += nights(folder, numbered("night{:03d}.csv", 110), bands="gr")
    times = np.concatenate([BASE, *(58_600.0 + n + np.array([0.1, 0.2]) for n in range(110))])
    whole = write(tmp_path / "whole.csv", times, bands="gr")
    options = QUICK | {"joint": True, "workers": 1, "recipe": "survey"}
    with (
        qm.fit_batch(folder, tmp_path / "nights.h5", **options) as found,
        qm.fit_batch(whole, tmp_path / "whole.h5", **options) as expected,
    ):
        assert everything(found) == everything(expected)
        epochs = found["q"].intercalibrated()
    assert epochs["input_file"][-1] == str(files[-1])
    assert epochs["input_file"][0] == str(files[0])


@pytest.mark.parametrize("are_deleted", [False, True])
def test_nightly_updates_end_as_a_fresh_run(tmp_path, are_deleted):
    def write_all(folder):
        yield write(folder / "sdss.csv", BASE - 3000, bands="gr", offset=0.1)
        yield write(folder / "ztf.csv", BASE, bands="gr")
        for number in range(3):
            yield write(folder / f"ztf_{number}.csv", 58_600.0 + number, bands="gri")
            yield write(folder / f"lco_{number}.csv", 58_600.3 + number, bands="g")

    options = QUICK | {"joint": True, "workers": 1}
    for path in write_all(tmp_path / "in"):
        qm.fit_batch(path, tmp_path / "run.h5", update=True, **options).close()
        if are_deleted:
            path.unlink()
    files = list(write_all(tmp_path / "in"))
    with (
        qm.open_archive(tmp_path / "run.h5") as updated,
        qm.fit_batch(files, tmp_path / "fresh.h5", **options) as fresh,
    ):
        assert fresh.summary["instruments"][0] == "sdss,ztf,lco"
        assert everything(updated) == everything(fresh)


def test_nights_from_memory_do_not_each_become_an_instrument(tmp_path):
    options = QUICK | {"joint": True, "workers": 1, "update": True}
    for time in (BASE, 58_600.0, 58_601.0, 58_602.0):
        table = Table.read(write(tmp_path / "table.csv", time))
        with qm.fit_batch(table, tmp_path / "run.h5", **options) as archive:
            curves = archive["q"].curves
    assert list(map(len, curves)) == [33]


def test_an_update_says_when_it_joins_flux_to_magnitudes(tmp_path):
    options = QUICK | {"joint": True, "workers": 1, "update": True}
    qm.fit_batch(write(tmp_path / "base.csv", BASE), tmp_path / "run.h5", **options).close()
    for number in (1, 2):
        flux = {"object_id": ["q"] * 12, "band": ["g"] * 12, "flux_err": [5.0] * 12}
        flux |= {"mjd": BASE[:12] + 300 * number + 1, "flux": 10 * np.sin(np.arange(12))}
        Table(flux).write(tmp_path / f"night{number}.csv")
    with pytest.warns(qm.QuasarmixWarning, match="night1.csv gives flux for q .*are magnitudes"):
        qm.fit_batch(tmp_path / "night1.csv", tmp_path / "run.h5", **options).close()
    with qm.fit_batch(tmp_path / "night2.csv", tmp_path / "run.h5", **options) as archive:
        assert archive.summary["n_used"].tolist() == [54]
