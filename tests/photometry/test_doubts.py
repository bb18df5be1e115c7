"""Curves that read, but may not be what they seem: warnings that are true, and rare."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, strategies as st

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.exceptions import TooFewEpochsError
from quasarmix.photometry.doubts.levels import offset_group

N = 90
_rng = np.random.default_rng(14)
QUASAR = qm.simulate_drw(np.sort(_rng.uniform(58000, 59500, N)), sigma=0.01, error=0.03, seed=14)
PLAIN = {"mjd": QUASAR.time, "mag": QUASAR.value, "magerr": QUASAR.error}
ALTERNATE, LATER = np.arange(N) % 2, (np.arange(N) >= N // 2).astype(int)


def doubts(source, **options):
    """Return the warnings about the one curve, which it must also carry."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lc = qm.read_light_curve(source, **options)
    assert len(caught) == bool(lc.origin.warnings)
    assert all(each in str(caught[0].message) for each in lc.origin.warnings)
    return "; ".join(lc.origin.warnings)


def lines(*columns):
    return [" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("setup", ["east", "west"]),
        ("code", [7, 3]),
        ("lambda", [0.47, 0.62]),
        ("ok", [True, False]),
    ],
)
@pytest.mark.parametrize(("groups", "offset"), [(ALTERNATE, 0.25), (LATER, 0.6)])
def test_any_column_that_splits_the_levels_is_named(name, labels, groups, offset):
    table = PLAIN | {name: np.array(labels)[groups]}
    assert not doubts(table)
    warned = doubts(table | {"mag": QUASAR.value + offset * groups})
    size = re.search(rf"levels by {name}: .* are ([\d.]+) mag from.*--id-column {name}", warned)
    assert float(size[1]) == pytest.approx(offset, abs=0.1)


def test_the_advice_never_merges_what_is_apart():
    table = PLAIN | {"mag": QUASAR.value + ALTERNATE, "cam": ALTERNATE, "object_id": ["a"] * N}
    assert doubts(table).endswith("--band-column cam")
    assert doubts(table | {"band": ["g"] * N}).endswith("split the table by cam")


@pytest.mark.parametrize("name", ["survey", "Telescope", "INSTRUMENT", "tel_name"])
def test_several_instruments_are_named_even_at_one_level(name):
    assert f"{name} has several values (A, B)" in doubts(
        PLAIN | {name: np.array(["A", "B"])[LATER]}
    )
    assert not doubts(PLAIN | {name: ["A"] * N})


@pytest.mark.parametrize(
    ("between", "order", "cause"),
    [
        ("# second telescope\n", np.arange(N), "stand in blocks"),
        ("\n", np.arange(N), "stand in blocks"),
        ("mjd mag magerr\n", np.arange(N), "stand in blocks"),
        ("", np.argsort(ALTERNATE, kind="stable"), "times start again"),
    ],
)
def test_blocks_of_rows_at_different_levels(saved, between, order, cause):
    for offset in (0, 0.7):
        rows = lines(QUASAR.time[order], QUASAR.value[order] + offset * LATER, QUASAR.error)
        path = saved("".join(["mjd mag magerr\n", *rows[: N // 2], between, *rows[N // 2 :]]))
        assert (cause in doubts(path)) == bool(offset)


def test_a_neighbour_is_known_by_its_position():
    scatter = _rng.normal(0, 0.2 / 3600, (2, N))
    table = PLAIN | {"ra": 10 + scatter[0], "dec": 1 + scatter[1] + ALTERNATE * 3 / 3600}
    assert not doubts(table)
    assert "neighbour" in doubts(table | {"mag": QUASAR.value + ALTERNATE})


@pytest.mark.parametrize(
    ("name", "times", "guess"),
    [
        ("time", np.arange(N) * 500.0, "seconds"),
        ("t", 300_000 + np.arange(N) * 10.0, "seconds"),
        ("mjd", np.arange(1, N + 1) * 5000.0, "1,218 years"),
        ("epoch", 2000 + np.arange(N) / 8, "like years"),
        ("epoch", np.arange(N), "a count of epochs"),
        ("time", np.arange(N) * 30.0, ""),
        ("time", QUASAR.time + 2_400_000.5, ""),
        ("time", np.linspace(11_000, 48_000, N), ""),  # a century of plates
        ("HJD-2450000", 2000 + np.arange(N) / 8, ""),
    ],
)
def test_times_that_seem_not_to_be_days(name, times, guess):
    table = {name: times, "mag": QUASAR.value, "magerr": QUASAR.error}
    warned = doubts(table)
    assert guess in warned and ("(--time-unit " in warned) == bool(guess)
    assert not doubts(table, time_unit="d")


@pytest.mark.parametrize(
    ("columns", "options", "doubt"),
    [
        ({"flux": QUASAR.value, "flux_err": QUASAR.error}, {}, "looks like magnitudes"),
        ({"flux": QUASAR.value, "flux_err": QUASAR.error}, {"flux": True}, ""),
        ({"flux": QUASAR.value, "flux_err": QUASAR.error * 20}, {}, ""),
        ({"flux (mJy)": QUASAR.value, "flux_err": QUASAR.error}, {}, ""),
        ({"mag": QUASAR.value, "magerr": QUASAR.error}, {"flux": True}, "leave out flux="),
        ({"y": QUASAR.value / 19, "yerr": QUASAR.error / 19}, {}, "--flux"),
        ({"y": QUASAR.value, "yerr": QUASAR.error * 20}, {}, "--flux"),
        ({"y": QUASAR.value - 25, "yerr": QUASAR.error}, {}, ""),
        ({"mag": QUASAR.value * (2 * LATER - 1), "magerr": QUASAR.error}, {}, "both signs"),
        ({"detrended_flux": QUASAR.value / 19, "err": QUASAR.error / 19}, {}, "is detrended"),
        ({"pdcsap_flux": QUASAR.value * 99, "pdcsap_flux_err": QUASAR.error}, {}, "is detrended"),
    ],
)
def test_values_that_seem_to_be_another_quantity(columns, options, doubt):
    warned = doubts({"time": QUASAR.time} | columns, **options)
    assert doubt in warned and bool(warned) == bool(doubt)


def test_from_lightkurve_the_processed_flux_is_read():
    flux = 10 ** (-0.4 * (QUASAR.value - 19))
    columns = {"time": QUASAR.time, "flux": flux, "flux_err": flux / 100, "quality": ALTERNATE}
    columns["time_bin_start"] = QUASAR.time - 0.5  # so the flags are averages
    table = Table(columns | {"sap_flux": 900 * flux * (1 + LATER), "sap_flux_err": flux})
    table.meta["FLUX_ORIGIN"] = "sap_flux"
    assert not doubts(table)
    assert qm.read_light_curve(table, flux=True).value == pytest.approx(flux)
    table.meta["FLUX_ORIGIN"] = "pdcsap_flux"
    assert "pdcsap_flux is detrended" in doubts(table)
    table["time_original"], table.meta["PERIOD"] = QUASAR.time, 3.0
    assert "folded" in doubts(table)


@pytest.mark.parametrize(
    ("other", "is_alike"),
    [("ZTF_g", True), ("gp", True), ("gSDSS", True), ("G", True), ("bok-g-2", True), ("Mg", False)],
)
def test_a_band_is_never_taken_in_part_silently(other, is_alike):
    table = PLAIN | {"filter": np.array(["g", other])[ALTERNATE]}
    assert (f"labelled {other} may be of band g" in doubts(table, band="g")) == is_alike


@pytest.mark.parametrize(
    ("top", "header", "extra", "place"),
    [
        ("# Filter: r\n", "mjd mag magerr", "", "the line '# Filter: r' says r"),
        ("", "mjd mag magerr glass", "r", "the column glass says r"),
        ("", "mjd mag_F606W err", "", "the name mag_F606W says F606W"),
        ("", "mjd r_mag_dered err", "", "the name r_mag_dered says r"),
    ],
)
def test_a_band_never_relabels_another(saved, top, header, extra, place):
    path = saved(f"{top}{header}\n" + "".join(lines(*PLAIN.values(), [extra] * N)))
    with pytest.raises(qm.QuasarmixError, match=f"no band 'g': {place}"):
        qm.read_light_curve(path, band="g")
    own = place.split()[-1]
    assert qm.read_light_curve(path, band=own).band == own


def test_a_file_named_for_another_band_is_warned_of(saved):
    path = saved("".join(lines(*PLAIN.values())), "3c273_r.dat")
    assert "its name ends in r" in doubts(path, band="g")
    assert not doubts(path, band="r")


@given(st.integers(0, 2**32), st.integers(2, 6), st.floats(-5, 5))
def test_the_level_check_ignores_the_names_of_groups_and_the_zero_point(seed, count, shift):
    rng = np.random.default_rng(seed)
    groups = rng.integers(count, size=N)
    lc = replaced(QUASAR, value=QUASAR.value + 0.4 * (groups == 0) * rng.integers(2))
    moved = offset_group(replaced(lc, value=lc.value + shift), 100 - 7 * groups)
    assert (moved is None) == (offset_group(lc, groups) is None)


@pytest.mark.parametrize("folder", ["stripe82/quasars", "ztf/quasars", "macho/quasars"])
@pytest.mark.slow
def test_warnings_are_rare_on_real_quasars(data_dir, folder):
    curves = []
    for path in sorted((data_dir / folder).iterdir())[:500]:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(TooFewEpochsError):
            curves += qm.read_light_curves(path)
    assert np.mean([bool(lc.origin.warnings) for lc in curves]) <= 0.01

    # Columns that only follow the calendar, or nothing at all, must not pass for instruments.
    rng, alarms, found = np.random.default_rng(1), [], []
    for lc in [lc for lc in curves if len(lc) >= 40][:400]:
        season, chance = np.r_[0, np.cumsum(np.diff(lc.time) > 100)], rng.integers(2, size=len(lc))
        halves = (np.arange(len(lc)) > len(lc) // 2).astype(int)
        alarms += [offset_group(lc, groups) is not None for groups in (season, chance, halves)]
        offset = 6 * np.median(lc.error) + 0.1
        found.append(
            offset_group(replaced(lc, value=lc.value + offset * chance), chance) is not None
        )
    assert np.mean(alarms) <= 0.01
    assert np.mean(found) > 0.9
