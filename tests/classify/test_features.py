import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from quasarmix.classify import stream
from .archives import QUASAR, source, unfitted, write

TABLES = [
    qm.feature_table,
    qm.classify_archive,
    lambda archive: qm.region_probability(archive, tau=(100, 400), sf_inf=(0.1, None)),
]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    flagged = {"flags": "not_converged,tau_unconstrained", "n_outliers": 3}
    rows = [unfitted("a"), source("b", -4, 5, (9, 4, 1), width=0.7, **flagged), unfitted("c")]
    rows += [source(f"d{number}", -4.5, number, width=0.5) for number in range(8)]
    return write(tmp_path_factory.mktemp("features") / "run.h5", [*rows, unfitted("e")])


def test_features_are_those_of_the_draws(mixed):
    with qm.open_archive(mixed) as archive:
        row = qm.feature_table(archive)[1]
        sigma, tau = (archive.posterior(name)[1].ravel() for name in ("sigma", "tau"))
    for name, draws in {"sigma": sigma, "tau": tau, "sf_inf": sigma * tau**0.5}.items():
        assert row[f"ln_{name}"] == pytest.approx(np.log(np.median(draws)))
        assert row[f"ln_{name}_mean"] == pytest.approx(np.log(draws).mean())
        assert row[f"ln_{name}_sd"] == pytest.approx(np.log(draws).std(ddof=1))
    assert row["correlation"] == pytest.approx(np.corrcoef(np.log([sigma, tau]))[0, 1])
    assert (row["evidence_white"], row["outlier_share"]) == (4, 3 / 40)
    flags = ("not_converged", "not_variable", "tau_below_cadence", "tau_unconstrained")
    assert [row[flag] for flag in flags] == [True, False, False, True]


def test_features_are_numbers_that_are_missing_only_where_unfitted(mixed):
    frame = qm.feature_table(mixed).to_pandas()
    numbers = frame.iloc[:, 4:].astype(float)
    assert np.isfinite(numbers[frame.status == "ok"]).all(axis=None)
    assert frame[frame.status != "ok"].select_dtypes(float).isna().all(axis=None)


def test_a_chain_that_never_moved_has_no_correlation(tmp_path):
    row = qm.feature_table(write(tmp_path / "a.h5", [source("a", -4.1, 5.3, width=0)]))[0]
    assert row["correlation"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("make", TABLES)
def test_every_row_is_kept_whatever_the_size_of_the_pieces(mixed, make, monkeypatch):
    whole = make(mixed)
    assert whole["object_id"].tolist() == ["a", "b", "c", *(f"d{n}" for n in range(8)), "e"]
    for draws in (1, 300):
        monkeypatch.setattr(stream, "_DRAWS_AT_ONCE", draws)
        for name, column in make(mixed).columns.items():
            if column.dtype.kind == "f":
                np.testing.assert_allclose(column, whole[name], atol=1e-6)
                assert np.isnan(column).tolist() == (whole["status"] != "ok").tolist()


@pytest.mark.parametrize("make", TABLES)
def test_an_archive_with_no_fit_keeps_its_rows(tmp_path, make):
    assert make(write(tmp_path / "a.h5", [unfitted("a")]))["status"].tolist() == ["too_few_points"]


@pytest.mark.parametrize("make", TABLES)
def test_a_hierarchical_fit_is_refused(tmp_path, make):
    with h5py.File(write(tmp_path / "h.h5", [unfitted("a")]), "r+") as file:
        file.attrs["model"] = "hierarchical"
        del file.attrs["checksum"]
    with pytest.raises(qm.QuasarmixError, match=r"h\.h5 holds a hierarchical fit"):
        make(tmp_path / "h.h5")


@pytest.mark.slow
def test_memory_does_not_hold_all_draws(tmp_path, monkeypatch):
    path = write(tmp_path / "a.h5", [source(f"{n}", **QUASAR) for n in range(300)], draws=2000)
    monkeypatch.setattr(stream, "_DRAWS_AT_ONCE", 20_000)
    for make in TABLES:
        make(path)  # imports
        tracemalloc.start()
        make(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 300 * 4000 * 8


@pytest.mark.parametrize(
    ("name", "centre", "scatter"),
    [("sigma", -4, 0.5), ("tau", 5, 0.5 * 2**0.5), ("sf_inf", -1.5, 0.5 * 0.5**0.5)],
)
def test_region_matches_the_normal_distribution(tmp_path, name, centre, scatter):
    path = write(tmp_path / "a.h5", [source("a", -4, 5, width=0.5)], draws=20_000)
    limits = np.exp([centre - scatter, centre + 0.5 * scatter])
    found = qm.region_probability(path, **{name: limits})["p_region"][0]
    assert found == pytest.approx(stats.norm.cdf(0.5) - stats.norm.cdf(-1), abs=4 * 0.5 / 200)


def test_region_is_joint_and_not_a_product(tmp_path):
    path = write(tmp_path / "a.h5", [source("a", -4, 5, width=0.5)], draws=20_000)
    table = qm.region_probability(path, sigma=(np.exp(-4), None), tau=(np.exp(5), np.inf))
    # The orthant of a normal with correlation −1/√2.
    assert table["p_region"][0] == pytest.approx(1 / 8, abs=4 * 0.33 / 200)


@given(cut=st.floats(0.01, 1e4))
def test_the_two_sides_of_a_limit_sum_to_one(mixed, cut):
    below, above = (qm.region_probability(mixed, tau=pair) for pair in ((0, cut), (cut, None)))
    total = (below["p_region"] + above["p_region"])[below["status"] == "ok"]
    np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({}, "give limits"),
        ({"tau": 100}, "must be a pair"),
        ({"tau": (300, 100)}, r"must be \(lower, upper\)"),
        ({"tau": (None, 0)}, r"must be \(lower, upper\)"),
        ({"sigma": (-5, -3)}, "not logarithms"),
        ({"sf_inf": (np.nan, 1)}, "a limit of sf_inf"),
        ({"tau": ("1", 2)}, "a limit of tau"),
    ],
)
def test_bad_regions(mixed, region, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.region_probability(mixed, **region)


def test_amplitude_limits_warn_of_mixed_units(tmp_path):
    path = write(tmp_path / "a.h5", [source("a", **QUASAR), source("b", **QUASAR, unit="uJy")])
    with pytest.warns(qm.QuasarmixWarning, match="units mag, uJy"):
        qm.region_probability(path, sigma=(0.01, None))
