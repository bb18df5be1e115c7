"""The built-in model on real fits. Its Stripe 82 figures are cross-validated in its benchmark."""

from pathlib import Path

import numpy as np
import pytest

import quasarmix as qm
from benchmarks import _labelled
from quasarmix.core.arguments import replaced
from .archives import source, write

pytestmark = pytest.mark.slow


def classes_of(inputs, tmp_path, **options):
    with qm.fit_batch(inputs, tmp_path / "run.h5", seed=1, workers=1, **options) as archive:
        classes = qm.classify_archive(archive)
    return classes[classes["status"] == "ok"]


def simulated(count, epochs, **process):
    rng = np.random.default_rng(1)
    for number in range(count):
        lc = qm.simulate_drw(rng.uniform(0, 3000, epochs), seed=number, **process)
        yield qm.LightCurve(lc.time, lc.value, lc.error, object_id=number)


def judged(curves, tmp_path, **options):
    rows = [source(str(number), -4, 5, curve=lc) for number, lc in enumerate(curves)]
    return qm.classify_archive(write(tmp_path / "judged.h5", rows), **options)


def test_it_is_blind_to_magnitude_and_to_how_the_archive_was_fitted(tmp_path):
    (lc,) = simulated(1, 30, sigma=0.008, error=0.08)
    faint, bright = judged([lc, replaced(lc, value=lc.value - 6)], tmp_path)["p_quasar"]
    assert faint == pytest.approx(bright, abs=1e-4) and 0.01 < faint < 0.999
    for options in ({}, {"recipe": "survey"}, {"joint": True}):
        found = classes_of([lc], tmp_path, overwrite=True, **options)["p_quasar"][0]
        assert found == pytest.approx(faint, abs=1e-4)


@pytest.mark.parametrize("kind", [kind for kind in _labelled.SIGNALS if kind != "quasar"])
def test_new_simulations_of_each_kind_are_rejected_and_named(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(_labelled, "SEED", 2)
    found = judged(_labelled.simulated(kind, 6), tmp_path, class_prior=0.3)
    assert np.mean(found["p_quasar"] > 0.5) < 0.1 and np.mean(found["other_kind"] == kind) > 0.5
    assert not (found["p_quasar"] + found["p_other"] > 1 + 1e-6).any()


def test_what_is_unlike_the_training_says_so(tmp_path):
    time = np.arange(0, 3000.0, 10)
    wild = 1e4 * np.random.default_rng(1).normal(size=300).cumsum()
    odd = [qm.LightCurve(time, wild, 0.01, unit="nJy"), qm.simulate_drw(time / 1e4, seed=1)]
    found = judged(odd, tmp_path, class_prior=0.1)
    assert found["other_kind"].tolist() == ["unfamiliar"] * 2 and (found["p_quasar"] == 0.1).all()


def test_an_archive_of_format_1_is_classified():
    found = qm.classify_archive(Path(__file__).parents[1] / "archive/files/format_1.h5")
    assert np.isfinite(found["p_quasar"]).tolist() == (found["status"] == "ok").tolist()


def test_joint_fits_of_stripe_82(data_dir, tmp_path):
    for name, step, least, most in (("quasars", 80, 0.9, 1), ("rrlyrae", 10, 0, 0.05)):
        files = sorted((data_dir / "stripe82" / name).iterdir())[::step]
        found = classes_of(files, tmp_path, joint=True, draws=50, thin=1, overwrite=True)
        assert least <= np.mean(found["p_quasar"] > 0.5) <= most


def test_constant_stars_with_outliers_are_rejected(tmp_path):
    stars = simulated(150, 60, sigma=0, errors="mixture", theta=0.05, nu=2)
    # Counted as rejections, which a NaN or a failed fit is not.
    assert np.sum(classes_of(list(stars), tmp_path)["p_quasar"] <= 0.5) >= 0.98 * 150


def test_bright_quasars_are_kept(tmp_path):
    quasars = simulated(30, 55, mu=15, sigma=0.012, tau=300, error=0.005)
    assert classes_of(list(quasars), tmp_path)["p_quasar"].min() > 0.5


def test_poorly_measured_quasars_get_unsure_answers(tmp_path):
    quasars = simulated(40, 12, sigma=0.012, tau=300, error=0.08)
    probability = classes_of(list(quasars), tmp_path)["p_quasar"]
    assert np.mean((probability > 0.05) & (probability < 0.95)) > 0.5


def test_macho_quasars(data_dir, tmp_path):
    classes = classes_of(data_dir / "macho" / "quasars", tmp_path, band="V")
    assert len(classes) == 30
    assert np.mean(classes["p_quasar"] > 0.5) >= 0.85


def test_variable_ztf_quasars(data_dir, tmp_path):
    classes = classes_of(data_dir / "ztf" / "quasars", tmp_path)
    variable = classes[["not_variable" not in flags for flags in classes["flags"]]]
    assert len(variable) > 100
    assert np.mean(variable["p_quasar"] > 0.5) >= 0.85


def test_training_on_stripe_82(data_dir, tmp_path):
    folders = {"quasar": ("quasars", 8), "star": ("rrlyrae", 2)}
    labels, archives = {"object_id": [], "label": []}, []
    for label, (name, step) in folders.items():
        files = sorted((data_dir / "stripe82" / name).iterdir())[::step]
        archives.append(tmp_path / f"{name}.h5")
        with qm.fit_batch(files, archives[-1], band="g", min_epochs=20, seed=1, workers=1) as run:
            labels["object_id"] += run.summary["object_id"].tolist()
            labels["label"] += [label] * len(run)
    classifier = qm.train_classifier(archives, labels, folds=3, seed=1)
    report = classifier.report
    # By rule, a quasar that does not vary is no candidate, whatever the training.
    variable = qm.select(archives[0], where="evidence_constant > 5")["object_id"]
    held_out = classifier.held_out[np.isin(classifier.held_out["object_id"], variable)]
    assert len(held_out) > 280 and np.mean(held_out["p_quasar"] > 0.5) >= 0.985
    # 1.5%, and two binomial standard errors for these 121 stars.
    assert report["false_positive_rate"] <= 0.015 + 2 * 0.011
