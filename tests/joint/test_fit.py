"""`fit_joint` as a user calls it: results, awkward objects, options and flags."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import some_epochs
from tests.joint.objects import FILES, as_table, simulated


def fitted(curves, **options):
    return qm.fit_joint(curves, **{"draws": 250, "seed": 1} | options)


def assert_recovered(fit, **truth):
    for name, value in truth.items():
        assert 0.0005 < np.mean(fit.posterior[name] < value) < 0.9995, name


@pytest.fixture(scope="module")
def surveys():
    return fitted(FILES)


def test_three_files_give_one_tau(surveys):
    row = surveys.summary()
    assert [row[name] for name in ("object_id", "band", "bands")] == ["qso1", "g", "g,r,i"]
    assert (row["instruments"], row["offset_SDSS"], surveys.flags) == ("SDSS,PS1,ZTF", 0, ())
    assert_recovered(surveys, tau=400, sigma=0.012, sigma_i=0.009, offset_ZTF=0.08, mu_r=19.05)
    assert all(row[name] == row[f"{name}_g"] for name in ("mu", "sigma", "offset_ZTF"))
    assert row["jitter"] == row["jitter_SDSS_g"]
    assert "ZTF minus SDSS in band r" in repr(surveys)


def test_outliers_lead_back_to_the_rows_of_their_files(surveys):
    found = surveys.intercalibrated()[surveys.outliers]
    expected = [(str(FILES[0]), 20), (str(FILES[2]), 150 + 40), (str(FILES[2]), 150 + 101)]
    assert list(found["input_file", "input_row"].iterrows()) == expected


def test_the_plots_show_each_band_and_its_outliers(surveys):
    axes = qm.plots.light_curve(surveys).axes
    assert [ax.get_ylabel() for ax in axes] == ["g (mag)", "r (mag)", "i (mag)"]
    marked = [
        [len(c.get_offsets()) for c in ax.collections if c.get_gid() == "outliers"] for ax in axes
    ]
    assert marked == [[1], [2], []]
    assert len({ax.get_xlim() for ax in axes}) == 1
    medians = qm.plots.amplitudes(surveys).axes[0].lines[0].get_ydata()
    assert medians == pytest.approx([surveys.summary()[f"sigma_{band}"] for band in "gri"])
    assert len(surveys.plot().axes) == 8
    assert len(qm.plots.trace(surveys).axes) == 8  # the reference band's parameters alone
    plt.close("all")


@pytest.mark.parametrize(
    "errors", ["mixture", "gaussian", "student-t", "gaussian-mixture", "laplace-mixture"]
)
def test_every_error_model_finds_the_truth(errors):
    fit = fitted(simulated(count=80, offset={"B": -0.4}, jitter={"B": 0.08}), errors=errors)
    assert_recovered(fit, tau=150, sigma=0.02, sigma_r=0.015, offset_B=-0.4, jitter_B_g=0.08)
    assert "not_converged" not in fit.flags


@pytest.mark.parametrize("gain", [1.3, 1e-17, 1e9])
def test_flux_from_another_instrument_may_have_any_scale(gain):
    options = {"unit": "flux", "scale": {"B": gain}, "error": {"A": 0.03, "B": 0.03 * gain}}
    fit = fitted(simulated(count=80, mu=1.0, **options))
    assert_recovered(fit, scale_B=gain, sigma=0.02, tau=150)
    assert "not_converged" not in fit.flags


def test_the_prior_of_the_offsets_matters_where_surveys_do_not_overlap():
    times = {("g", "A"): np.arange(0, 1000, 20), ("g", "B"): np.arange(5000, 6000, 20)}
    curves = qm.simulate_joint(times, tau=1000, seed=1)
    widths = [
        np.ptp(np.quantile(fitted(curves, offset_scale=scale).posterior["offset_B"], [0.25, 0.75]))
        for scale in (0.001, 0.1, "free")
    ]
    assert widths[0] == pytest.approx(0.002, rel=0.25)  # a Cauchy density's quartiles
    assert widths[0] < widths[1] / 10 and widths[1] < widths[2] / 2


@pytest.mark.parametrize("count", [1, 2])
def test_a_band_of_very_few_epochs_is_held_near_the_others(count):
    g, r = simulated(["g", "r"], 80)
    fit = fitted([g, some_epochs(r, np.arange(count))])
    ratio = np.log(fit.posterior["sigma_r"] / fit.posterior["sigma_g"])
    assert 0.4 / count < ratio.std() < 0.8 and abs(ratio.mean()) < 0.5  # the prior's sd is 0.5 √2
    assert "not_converged" not in fit.flags


def test_the_reference_band():
    curves = simulated(["i", "r"])
    assert fitted(curves).light_curve.band == "r"
    row = fitted(curves, reference_band="i").summary()
    assert (row["band"], row["sigma"]) == ("i", row["sigma_i"])
    with pytest.raises(qm.QuasarmixError, match="reference band g; the bands are r, i"):
        fitted(curves, reference_band="g")


def test_a_band_that_is_asked_for_and_missing_is_reported():
    with pytest.warns(qm.QuasarmixWarning, match="there is no band z"):
        fit = fitted(as_table(simulated(["g", "r", "i"])), bands=["g", "i", "z"])
    assert fit.bands == ("g", "i") and np.isnan(fit.summary()["sigma_z"])


def test_a_band_with_no_usable_epochs_is_reported():
    table = as_table(simulated(["g", "r"]))
    table["mag"][table["band"] == "r"] = -99
    with pytest.warns(qm.QuasarmixWarning, match="left out band r: .* no usable epochs"):
        assert "left out band r" in fitted(table).summary()["message"]


def test_any_names_give_distinct_parameters():
    curves = [
        replaced(lc, band=band)
        for lc, band in zip(simulated(["g", "r", "i"]), ["a/b", "a b", "lo"], strict=True)
    ]
    names = {name for name in fitted(curves).posterior if name.startswith("sigma_")}
    assert names == {"sigma_a_b", "sigma_a_b_2", "sigma_lo_2"}


def test_flags_tell_constant_and_periodic_stars_from_quasars():
    constant = simulated(["g A", "r A", "i A"], 60, sigma=0.0, jitter=0.03)
    assert fitted(constant).flags == ("not_variable",)
    periodic = [replaced(lc, value=lc.value + 0.3 * np.sin(lc.time / 0.09)) for lc in constant]
    assert "tau_below_cadence" in fitted(periodic).flags
    assert fitted(simulated(["g", "r"], 60, tau=1e5)).flags == ("tau_unconstrained",)


def test_the_same_seed_gives_the_same_draws():
    first, again, other = (fitted(simulated(), seed=seed).posterior["tau"] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"offset_scale": 0}, "positive number of magnitudes or 'free'"),
        ({"offset_scale": "wide"}, "positive number of magnitudes or 'free'"),
        ({"amplitude_spread": -1}, "amplitude_spread must be"),
        ({"bands": "g,,r"}, "bands must name bands"),
        ({"bands": "z,y"}, "no band z or y; the bands are g, r"),
        ({"bands": "r", "reference_band": "g"}, "not among the bands"),
        ({"min_epochs": 200}, "120 usable epochs, fewer than the 200"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(qm.QuasarmixError, match=cause):
        fitted(simulated(), **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [1, 2]}, "times must be a dict"),
        ({"sigma": {"z": 0.1}}, "sigma has the key 'z'"),
        ({"mu": {"g": 19}}, "mu has no value for r"),
    ],
)
def test_bad_options_of_a_simulation(options, cause):
    with pytest.raises(qm.QuasarmixError, match=cause):
        qm.simulate_joint(**{"times": {"g": [1, 2], "r": [1, 2]}} | options)


def test_simulated_bands_share_one_walk():
    a_g, a_r = simulated(["g A", "r A"], error=1e-8, offset={"r": 0.5})
    assert (a_r.value - 19.6) / 0.015 == pytest.approx((a_g.value - 19.4) / 0.02, abs=1e-4)
