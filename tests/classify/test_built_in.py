"""The built-in model on real fits. Its Stripe 82 figures are cross-validated in its benchmark."""

import numpy as np
import pytest

import quasarmix as qm
from .archives import QUASAR, source, write


def classes_of(inputs, tmp_path, **options):
    with qm.fit_batch(inputs, tmp_path / "run.h5", seed=1, workers=1, **options) as archive:
        classes = qm.classify_archive(archive)
    return classes[classes["status"] == "ok"]


def simulated(count, epochs, **process):
    rng = np.random.default_rng(1)
    for number in range(count):
        lc = qm.simulate_drw(rng.uniform(0, 3000, epochs), seed=number, **process)
        yield qm.LightCurve(lc.time, lc.value, lc.error, object_id=number)


def test_it_is_blind_to_magnitude_epochs_and_the_size_of_decisive_evidence(tmp_path):
    rows = [
        source("faint", -3, 2.5, (11, 10, 1), width=0, mu=22.0, n_used=12),
        source("bright", -3, 2.5, (9000, 800, 1), width=0, mu=14.0, n_used=900, n_outliers=9),
        source("typical", **QUASAR),
    ]
    faint, bright, typical = qm.classify_archive(write(tmp_path / "a.h5", rows))["p_quasar"]
    assert faint == pytest.approx(bright, abs=1e-6)
    assert faint < typical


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
    report = qm.train_classifier(archives, labels, folds=3, seed=1).report
    assert report["completeness"] >= 0.985
    # 1.5%, and two binomial standard errors for these 121 stars.
    assert report["false_positive_rate"] <= 0.015 + 2 * 0.011
