"""The plain class, and the search for short periods behind it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import quasarmix as qm
from benchmarks import survey
from quasarmix.classify import apply
from quasarmix.classify.inputs import Inputs
from quasarmix.core.arguments import replaced
from quasarmix.signals import QUALITIES, SLOW_TRAITS, TRAITS, short_periods, traits, traits_of

RNG = np.random.default_rng(1)
TIMES = 58000 + np.sort(RNG.choice(1400, 120, replace=False) + RNG.uniform(0, 0.3, 120))
HERE = Path(__file__).parent


def curve(name, value, error=0.03, times=TIMES):
    noise = error * np.random.default_rng(len(name)).standard_normal(len(times))
    return qm.LightCurve(times, 19 + value + noise, np.full(len(times), error), object_id=name)


def walk(sigma=0.012):
    return qm.simulate_drw(TIMES, mu=0, sigma=sigma, tau=500, error=1e-6, seed=3).value


def wave(period, amplitude):
    return amplitude * np.sin(2 * np.pi * TIMES / period)


def named(lc, **options):
    return dict(zip((*TRAITS, *QUALITIES), traits_of(lc, **options), strict=True))


def archived(curves, path, **options):
    qm.fit_batch(curves, path, method="map", workers=1, progress=False, **options).close()
    return path


@pytest.mark.parametrize("period", [0.13, 0.57, 2.4])
def test_a_short_period_is_found_under_slow_drifts(period):
    assert named(curve("star", walk(0.004) + wave(period, 0.06)))["short_periodic"] > 2
    assert named(curve("quasar", walk()))["short_periodic"] == 0


def test_the_errors_that_a_visit_shares_are_no_short_period():
    times = (TIMES[:, None] + [0, 0.007, 0.014, 0.021]).ravel()
    shared = np.random.default_rng(2).normal(0, 0.08, len(TIMES))
    assert named(curve("visits", (walk() + shared).repeat(4), times=times))["short_periodic"] == 0


def test_a_long_curve_is_searched_where_it_is_densest():
    time = np.concatenate([np.arange(0, 6000, 20.0), 6000 + np.arange(500.0)])
    chosen = time[short_periods._densest(time, np.arange(len(time)))]
    assert len(chosen) == 400 and chosen[0] >= 6000


def test_the_search_runs_only_for_a_curve_that_varies_and_a_model_that_uses_it(
    tmp_path, monkeypatch
):
    searched = []
    search = traits.best_short_period
    monkeypatch.setattr(
        traits, "best_short_period", lambda lc: searched.append(lc.object_id) or search(lc)
    )
    path = archived(
        [curve("still", 0), curve("quasar", walk()), curve("star", wave(0.5678, 0.3))],
        tmp_path / "run.h5",
    )
    qm.classify_archive(
        path, model=HERE / "version_2.json", catalog={"object_id": ["star"], "colour": [0.1]}
    )
    assert searched == []
    qm.classify_archive(path)
    assert searched == ["quasar", "star"]


def test_each_kind_gets_its_class_and_a_poor_curve_is_undecided(tmp_path):
    curves = {
        "quasar": curve("a", walk()),
        "constant": curve("bb", 0),
        "short-period": curve("ccc", wave(0.5678, 0.3)),
        "long-period": curve("dddd", wave(300, 1.5)),
    }
    poor = [curve("noisy", 0, error=0.5), curve("sparse", walk()[::15], times=TIMES[::15])]
    unfitted = curve("short", 0, times=TIMES[:3])
    path = archived([*curves.values(), *poor, unfitted], tmp_path / "run.h5", min_epochs=5)
    assert qm.classify_archive(path)["class"].tolist() == [*curves, "undecided", "undecided", ""]


@pytest.mark.parametrize("class_prior", [0.1, 0.5, 0.9])
def test_without_slow_variability_no_network_can_make_a_candidate(class_prior):
    ensemble = qm.load_classifier()._predictor
    sure = [
        replace(net, biases=(*net.biases[:-1], np.append(100, net.biases[-1][1:])))
        for net in ensemble.networks
    ]
    rows = np.array([traits_of(curve("bb", 0)), traits_of(curve("a", walk()))])
    classes = apply.classes_of(
        replace(ensemble, networks=tuple(sure)), Inputs(rows, np.empty((2, 0))), class_prior
    )
    assert classes["class"].tolist() == ["undecided", "quasar"]
    assert classes["p_quasar"][0] < class_prior < classes["p_quasar"][1]


def test_rows_without_epochs_get_the_same_classes_and_older_ones_a_warning(tmp_path):
    curves = [
        curve("a", walk()),
        curve("ccc", walk(0.004) + wave(0.5678, 0.1)),
        curve("noisy", 0, error=0.5),
    ]
    whole = qm.classify_archive(archived(curves, tmp_path / "whole.h5"))
    bare = qm.classify_archive(archived(curves, tmp_path / "bare.h5", keep_epochs=False))
    assert (
        bare["class"].tolist() == whole["class"].tolist() == ["quasar", "short-period", "undecided"]
    )
    with pytest.warns(qm.QuasarmixWarning, match="as if they had no period under three days"):
        old = qm.classify_archive(HERE.parent / "archive/files/format_2_no_epochs.h5")
    assert np.isfinite(old["p_quasar"][old["status"] == "ok"]).all()


def test_a_model_of_version_2_gives_its_networks_own_numbers_for_any_curve(tmp_path):
    lc = curve("still", 0)
    stored = json.loads((HERE / "version_2.json").read_text())
    for network in stored["ensemble"]["networks"]:
        network["biases"][-1][0] += 20
    stored["ensemble"]["reach"] = 1e6
    (tmp_path / "sure.json").write_text(json.dumps(stored))
    model = qm.load_classifier(tmp_path / "sure.json")
    catalog = {"object_id": ["still"], "colour": [0.3]}
    (row,) = qm.classify_archive(
        archived([lc], tmp_path / "run.h5"), model=model, class_prior=0.5, catalog=catalog
    )
    expected, _ = model._predictor.predict(np.append(traits_of(lc)[: len(SLOW_TRAITS)], 0.3)[None])
    assert row["p_quasar"] == pytest.approx(expected[0, 0]) and row["p_quasar"] > 0.9
    assert row["class"] == "undecided"


@pytest.mark.slow
def test_few_of_the_noisy_stars_of_eros_pass(data_dir, tmp_path):
    stars = [replaced(lc) for lc in survey.labelled()["eros1 short_period"][::3]]
    assert (
        np.mean(qm.classify_archive(archived(stars, tmp_path / "eros.h5"))["p_quasar"] > 0.5) < 0.15
    )
