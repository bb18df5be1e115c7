"""The largest change of the latent curve."""

import numpy as np
import pytest

import quasarmix as qm
from benchmarks import candidates
from quasarmix.core.arguments import replaced

RNG = np.random.default_rng(1)
TIMES = 58000 + np.sort(RNG.choice(2000, 200, replace=False)).astype(float)
QUIET = qm.simulate_drw(TIMES, sigma=0.005, tau=300, error=0.03, seed=1)
FADE = np.clip((TIMES - 58800) / 365, 0, 1)


def row_of(value, **options):
    return qm.estimate_drw(replaced(QUIET, value=value), prior="survey", **options).summary()


@pytest.mark.parametrize(("sign", "direction"), [(1, "fade"), (-1, "brightening")])
def test_a_planted_change_is_found_with_its_dates_and_is_surprising(sign, direction):
    fit = qm.estimate_drw(replaced(QUIET, value=QUIET.value + sign * FADE), recipe="survey")
    row = fit.summary()
    assert 1 < row["largest_change"] < 1.3 and row["change_direction"] == direction
    assert row["change_start"] < 58850 and row["change_end"] > 59100
    assert row["evidence_change"] > 13 > row_of(QUIET.value)["evidence_change"]
    assert f"Largest change: a {direction} of 1." in repr(fit)


def test_in_flux_a_fade_is_a_fall():
    lc = replaced(
        QUIET, value=100 - 50 * (QUIET.value - 19 + FADE), error=50 * QUIET.error, unit="uJy"
    )
    row = qm.estimate_drw(lc, prior="survey").summary()
    assert row["change_direction"] == "fade" and 50 < row["largest_change"] < 65


def test_the_change_and_its_error_are_those_of_a_dense_matrix():
    lc = qm.simulate_drw(TIMES, sigma=0.01, tau=300, error=0.05, seed=2)
    row = qm.estimate_drw(lc, errors="gaussian").summary()
    # A large constant stands for the unknown mean.
    prior = row["sf_inf"] ** 2 / 2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / row["tau"]) + 1e3
    gain = prior @ np.linalg.inv(prior + np.diag(lc.error**2))
    latent = gain @ (lc.value - 19)
    ends = (row["change_end"] == TIMES).astype(float) - (row["change_start"] == TIMES)
    assert row["largest_change_error"] == pytest.approx(
        np.sqrt(ends @ (prior - gain @ prior) @ ends), rel=0.01
    )
    medians = np.median(np.lib.stride_tricks.sliding_window_view(latent, 5), axis=1)
    assert row["largest_change"] == pytest.approx(np.ptp(medians), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"errors": "gaussian"}, {"recipe": "survey"}])
@pytest.mark.parametrize("epochs", [[0], [199], [50, 51], [198, 199], [10, 60, 61, 120, 170]])
def test_outliers_do_not_cause_it(epochs, options):
    spoilt = QUIET.value + 2.0 * np.isin(np.arange(200), epochs)
    assert (
        row_of(spoilt, **options)["largest_change"]
        < row_of(QUIET.value, **options)["largest_change"] + 0.07
    )


def test_a_few_nights_have_none():
    row = qm.estimate_drw(qm.simulate_drw(TIMES[:11], seed=1)).summary()
    assert np.isnan(row["largest_change"]) and row["change_direction"] == ""


def test_a_joint_and_a_second_order_fit_have_it_too():
    lc = replaced(QUIET, value=QUIET.value + FADE, band="g")
    red = replaced(lc, value=19 + 0.5 * (lc.value - 19), band="i")
    for fit in (
        qm.fit_joint([lc, red], draws=50, thin=1, seed=1),
        qm.fit_carma(lc, draws=50, thin=1, seed=1),
    ):
        assert 0.95 < fit.summary()["largest_change"] < 1.3


def test_planted_fades_rank_high_among_real_quasars(data_dir):
    real = candidates.curves_in("ztf/quasars", "r")[::2]
    before = [candidates.row_of(lc)["largest_change"] for lc in real]
    after = [
        candidates.row_of(candidates.faded(lc, n))["largest_change"] for n, lc in enumerate(real)
    ]
    assert np.mean(np.array(after) > np.nanquantile(before, 0.75)) >= 0.85


def test_a_run_of_outliers_that_the_fit_finds_does_not_cause_it():
    spoilt = QUIET.value + 2.0 * np.isin(np.arange(200), [50, 51, 52, 53])
    assert row_of(spoilt)["largest_change"] < row_of(QUIET.value)["largest_change"] + 0.07
