"""Results depend on the typed fields of an origin, and never on the wording of its notes."""

import json
from dataclasses import replace

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.archive import to_json
from quasarmix.core.arguments import replaced
from quasarmix.inference import (
    curve_details,
    has_relative_values,
    restored_curve,
    stored_id_columns,
)
from quasarmix.inference.stored_curve import epoch_arrays
from quasarmix.models.joint.summary import as_one_curve
from quasarmix.origin import ORIGIN_FLAGS, Origin, TimeZero
from quasarmix.photometry import (
    combined,
    on_one_axis,
    one_curve,
    share_zero,
    unnamed,
    was_read_as_flux,
    with_nights_joined,
)
from quasarmix.signals.dates import mjd_of_zero

DAYS = 10.0 * np.arange(30)
WIGGLE = 0.1 * np.sin(DAYS)


def read(source, *, time="mjd", start=58000.0, value="mag", level=19.0, error=0.05, **options):
    columns = {time: start + DAYS, value: level + WIGGLE, f"{value}_err": np.full(30, error)}
    lc = qm.read_light_curve(columns, **options)
    return replaced(lc, origin=replace(lc.origin, source=source))


def relative(source="a.csv", **options):
    return read(source, value="flux", **{"level": 100.0} | options)


def near_zero(source="a.csv", **options):
    return read(source, value="flux", level=0.0, **options)


def difference():
    return qm.read_light_curve({"MJD": 58000 + DAYS, "uJy": WIGGLE, "duJy": np.ones(30)})


def in_ab_magnitudes():
    columns = {"obsTime": 58000 + DAYS, "psfFlux": 1 + WIGGLE, "psfFluxErr": np.full(30, 0.01)}
    return qm.read_light_curve(columns)


def gaia():
    columns = {"g_transit_time": 1700 + DAYS, "g_transit_mag": 19 + WIGGLE}
    return qm.read_light_curve(columns | {"g_transit_flux_over_error": np.full(30, 50.0)})


def reduced_jd():
    return read("a.csv", time="HJD-2450000", start=8000.0)


def converted_to_mjd():
    return on_one_axis([reduced_jd(), read("b.csv")])[0]


def from_ab_magnitudes():
    return combined([read("a.csv", band="g"), near_zero("b.csv", band="r")], None).curves[0]


def without_band():
    return combined([read("crts.csv"), read("b.csv", band="r")], None).curves[0]


def with_offset_night():
    night = read("night_1.csv", start=58400.0, level=22.0)
    return with_nights_joined([read("base.csv"), night])[0]


CURVES = [
    relative,
    near_zero,
    difference,
    in_ab_magnitudes,
    gaia,
    reduced_jd,
    converted_to_mjd,
    from_ab_magnitudes,
    without_band,
    with_offset_night,
]


def details_of(lc):
    details = curve_details(lc)
    if lc.origin.joined:
        details |= {"sources": [lc.origin.source, *lc.origin.joined], "runs": lc.origin.runs}
    return json.loads(to_json(details))


def restored(lc, details):
    row = {"object_id": lc.object_id, "band": lc.band, "unit": lc.unit}
    return restored_curve(epoch_arrays(lc), details, row)


def with_notes_reworded(lc):
    details = details_of(lc)
    for name in ("notes", "warnings"):
        details[name] = [note.upper() for note in details[name]]
    return restored(lc, details)


def with_notes_removed(lc):
    return restored(lc, details_of(lc) | {"notes": [], "warnings": []})


def with_notes_alone(lc):
    details = details_of(lc)
    details.pop("facts", None)
    return restored(lc, details)


@pytest.fixture(params=[with_notes_reworded, with_notes_removed, with_notes_alone])
def stored(request):
    return request.param


def test_relative_values_have_a_zero_of_their_own(stored):
    lc = stored(relative())
    assert not share_zero(lc, read("b.csv"))
    assert has_relative_values(details_of(lc))

    later = relative("b.csv", start=59000.0, level=200.0)
    whole, _ = one_curve([lc, later], as_flux=False)
    assert whole.value[:30].mean() - whole.value[30:].mean() == pytest.approx(0.753, abs=0.001)
    assert len(whole.origin.notes) == 1


def test_difference_flux_is_not_joined_to_total_flux(stored):
    lc = stored(difference())
    total = replaced(lc, time=lc.time + 1000, origin=Origin("b.csv"))
    assert not share_zero(lc, total)
    _, [(_, reason)] = one_curve([total, lc], as_flux=False)
    assert reason == "its values are in uJy, and the others difference flux in uJy"


def test_flux_near_zero_is_judged_anew_with_more_epochs(stored):
    lc = stored(near_zero())
    bright = qm.LightCurve(59000 + np.arange(3000), np.linspace(50, 60, 3000), 1, unit="flux")
    whole, _ = one_curve([lc, bright], as_flux=False)
    assert whole.unit == "mag"
    assert not whole.origin.is_flux_near_zero
    assert len(whole.origin.notes) == 1


def test_flux_made_for_a_joint_fit_was_read_as_magnitudes(stored):
    lc = stored(from_ab_magnitudes())
    assert lc.is_flux
    assert not was_read_as_flux(lc)


def test_a_band_named_after_its_source_is_taken_back(stored):
    lc = stored(without_band())
    assert lc.band == "crts"
    assert (unnamed(lc).band, unnamed(lc).origin.notes) == ("", ())


@pytest.mark.parametrize(("make", "zero"), [(gaia, 55197.0), (reduced_jd, 49999.5)])
def test_times_count_from_the_stated_zero(stored, make, zero):
    lc = stored(make())
    assert mjd_of_zero(lc) == zero
    assert on_one_axis([lc, read("b.csv")])[0].time[0] == lc.time[0] + zero


def test_converted_times_no_longer_count_from_the_stated_zero(stored):
    # These are early enough to be dates in either reading.
    early = read("a.csv", time="HJD-2400100", start=20000.0)
    lc = replaced(converted_to_mjd(), time=early.time)
    lc.origin = replace(lc.origin, zero_in_time_column=early.origin.zero_in_time_column)
    lc.origin = replace(lc.origin, columns=early.origin.columns)
    assert mjd_of_zero(early) == 99.5
    assert mjd_of_zero(stored(lc)) == 0


def test_remarks_on_nights_are_replaced_and_not_repeated(stored):
    lc = with_offset_night()
    assert len(lc.origin.warnings) == 1
    night = read("night_2.csv", start=58800.0, level=22.0)
    [expected] = with_nights_joined([lc, night])
    [whole] = with_nights_joined([stored(lc), night])
    assert whole.origin == expected.origin


@pytest.mark.parametrize("make", CURVES)
def test_a_record_gives_the_same_origin_with_or_without_its_facts(make):
    lc = make()
    assert details_of(lc)["facts"]
    assert restored(lc, details_of(lc)).origin == lc.origin
    assert with_notes_alone(lc).origin == lc.origin


def test_the_samples_cover_every_fact():
    names = {name for make in CURVES for name in details_of(make())["facts"]}
    assert names == {*ORIGIN_FLAGS, "zero_in_time_column", "zeros_in_time_system", "note_topics"}


def test_the_notes_of_a_record_with_default_facts_are_not_searched():
    lc = read("a.csv")
    assert "facts" not in details_of(lc)
    lc.origin = lc.origin.with_note("ignored the line 'relative to the median'")
    assert details_of(lc)["facts"] == {}
    assert restored(lc, details_of(lc)).origin == lc.origin
    assert not has_relative_values(details_of(lc))


def test_a_joint_origin_has_the_facts_of_all_its_curves():
    curves = [make() for make in CURVES]
    whole = as_one_curve(curves, DAYS, DAYS, DAYS)
    assert all(getattr(whole.origin, name) for name in ORIGIN_FLAGS)
    assert whole.origin.stated_time_zeros == (TimeZero("JD", 2450000), TimeZero("JD", 2455197.5))
    assert with_notes_alone(replaced(whole, rows=np.arange(30))).origin == whole.origin


def test_later_epochs_add_their_facts():
    whole, _ = one_curve([read("a.csv"), gaia()], as_flux=False)
    assert whole.origin.has_times_converted_to_mjd
    assert whole.origin.zeros_in_time_system == (TimeZero("JD", 2455197.5),)
    assert with_notes_alone(whole).origin == whole.origin


def test_id_columns_come_from_the_details_where_a_row_has_them():
    assert stored_id_columns({"columns": {"id": "name, short"}}, "reworded") == {"name, short"}
    assert stored_id_columns({"columns": {"time": "id=3"}}, "time=id=3") == set()
    curves = [{"columns": {"id": "oid"}}, {"columns": {"id": "oid"}}, {"columns": {}}]
    assert stored_id_columns({"curves": curves}, "reworded") == {"oid"}
    curves = [{"columns": {"id": "id"}}, {"columns": {"id": "source_id"}}]
    assert stored_id_columns({"curves": curves}, "reworded") == {"id", "source_id"}
    assert stored_id_columns({"source": "a.csv"}, "time=mjd, id=oid") == {"oid"}
