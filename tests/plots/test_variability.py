"""The data's structure function and spectrum, and the ranges that a fit predicts for them."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import quasarmix as qm
from quasarmix.inference import Replicas
from quasarmix.signals import PairBins, SpectrumBins, lag_edges
from .drawn import artists, points

RNG = np.random.default_rng(1)
TIMES = np.sort(58000 + 365 * RNG.integers(6, size=300) + RNG.uniform(0, 220, 300))
QUICK = {"draws": 50, "thin": 2, "seed": 1}


def test_the_table_of_a_curve_removes_noise_and_spikes():
    times = np.arange(0, 2e5, 5.0)
    lc = qm.simulate_drw(
        times, sigma=0.02, tau=30, outliers=range(9, 40000, 50), outlier_size=30, seed=1
    )
    table = qm.structure_function(lc, bins=[4, 6, 19, 21, 200, 400])
    assert table["lag"][:3].tolist() == pytest.approx([5, 12.5, 20], abs=0.01)
    assert table["noise"] == pytest.approx(0.05 * 2**0.5)
    truth = 0.02 * np.sqrt(30 * -np.expm1(-table["lag"] / 30))
    assert table["sf"][[0, 2, 4]].tolist() == pytest.approx(truth[[0, 2, 4]].tolist(), rel=0.05)


def test_the_spectrum_of_even_epochs_is_the_processs():
    lc = qm.simulate_drw(np.arange(50_000.0), sigma=0.02, tau=100, error=1e-6, seed=1)
    bins = SpectrumBins(lc.time, 1.0)
    expected = 2 * (0.02 * 100) ** 2 / (1 + (2 * np.pi * 100 * bins.frequency) ** 2)
    # These bins have over 200 frequencies each, and lie well below the Nyquist frequency.
    middle = (bins.frequency > 0.01) & (bins.frequency < 0.1)
    assert (bins.power(lc.value) / expected)[middle] == pytest.approx(1, rel=0.25)


def ranks_among_replicas(fit):
    replicas = Replicas(fit)
    pairs = PairBins(replicas.epochs.time, lag_edges(replicas.epochs.time))
    estimates = (replicas.structure_function(pairs), replicas.power_spectrum())
    return [np.mean(each.of_replicas < each.of_data, axis=0) for each in estimates]


@pytest.mark.parametrize(
    ("errors", "options"),
    [("mixture", {}), ("student-t", {"recipe": "survey"}), ("student-t", {"errors": "student-t"})],
)
def test_the_right_model_predicts_the_data(errors, options):
    curves = [
        qm.simulate_drw(TIMES, sigma=0.008, errors=errors, nu=3, seed=seed) for seed in range(8)
    ]
    ranks = [ranks_among_replicas(qm.fit_drw(lc, **options, **QUICK)) for lc in curves]
    for of_one_kind in zip(*ranks, strict=True):
        pooled = np.concatenate(of_one_kind)
        # The fit has seen the data, so a band holds somewhat more than its nominal share.
        assert np.mean(np.abs(pooled - 0.5) < 0.475) > 0.88
        assert 0.5 < np.mean(np.abs(pooled - 0.5) < 0.34) < 0.95
        assert np.mean(pooled) == pytest.approx(0.5, abs=0.15)


def test_a_walk_does_not_predict_a_smooth_curve_but_the_right_model_does():
    lc = qm.simulate_carma(TIMES, tau=100, tau_short=25, error=0.003, seed=1)
    for ranks in ranks_among_replicas(qm.fit_drw(lc, **QUICK)):
        assert np.sum(np.abs(ranks - 0.5) > 0.49) >= 2
    for ranks in ranks_among_replicas(qm.fit_carma(lc, **QUICK)):
        assert np.sum(np.abs(ranks - 0.5) > 0.49) <= 1


def test_the_plots_show_the_tables_numbers():
    fit = qm.fit_drw(qm.simulate_drw(TIMES, outliers=[7], seed=1), recipe="survey", **QUICK)
    table = qm.structure_function(fit)
    (ax,) = qm.plots.structure_function(fit).axes
    np.testing.assert_array_equal(points(ax, "data"), [table["lag"], table["observed"]])
    edges = artists(ax, "expected 68%")[0].get_paths()[0].vertices[:, 1]
    assert np.unique(edges) == pytest.approx(
        np.unique([table["expected_lo"], table["expected_hi"]])
    )

    (ax,) = qm.plots.power_spectrum(fit).axes
    assert points(ax, "data").shape[1] > 8 and artists(ax, "expected 95%")
    plt.close("all")


def test_a_joint_fit_is_on_its_reference_bands_scale():
    curves = qm.simulate_joint(
        dict.fromkeys("gr", TIMES[::3]), sigma={"g": 0.02, "r": 0.01}, seed=1
    )
    table = qm.structure_function(qm.fit_joint(curves, **QUICK))
    assert np.median(table["observed"] / table["expected"]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("bins", [5, [3], [5, 2], [-1, 2], [1, np.nan]])
def test_bad_bins_are_refused(bins):
    with pytest.raises(qm.QuasarmixError, match="bins"):
        qm.structure_function(qm.simulate_drw(TIMES, seed=1), bins=bins)


def test_other_things_are_refused():
    with pytest.raises(qm.QuasarmixError, match="not a quasarmix archive"):
        qm.structure_function(qm.example_path("quasar.csv"))
    with pytest.raises(qm.QuasarmixError, match="not int"):
        qm.structure_function(3)
