import sys

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from scipy import special

import quasarmix as qm
from quasarmix.classify.learn import fitted_perceptron, network_of
from quasarmix.classify.report import measure
from .archives import PULSATOR, QUASAR, source, two_classes, unfitted, write


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    return two_classes(tmp_path_factory.mktemp("train") / "run.h5")


def train(archives, labels, **options):
    return qm.train_classifier(archives, labels, **{"folds": 2, "seed": 1} | options)


@pytest.mark.parametrize("kinds", [[0, 2], [0, 1, 2]])
def test_numpy_predicts_as_scikit_learn_does(kinds):
    rng = np.random.default_rng(1)
    inputs = rng.normal(0, 1, (600, 5))
    kind = np.array(kinds)[(inputs[:, : len(kinds)] + rng.normal(0, 0.5, (600, 1))).argmax(axis=1)]
    perceptron = fitted_perceptron(inputs, kind, np.ones(600), rng)
    found = special.softmax(network_of(perceptron, inputs, 3).outputs(inputs.T).T, axis=1)
    np.testing.assert_allclose(found[:, kinds], perceptron.predict_proba(inputs), atol=3e-3)


@pytest.mark.slow
def test_it_learns_bayes_rule_from_a_column_whatever_the_share_among_the_labels(tmp_path):
    # Two unit normals in colour, 2 apart: the log odds are 2(colour − 4).
    rng, curve = np.random.default_rng(1), qm.simulate_drw(range(0, 600, 50), seed=1)
    is_quasar = np.arange(1200) < 900
    rows = [source(f"{n}", -4, 5, curve=curve) for n in range(1200)]
    labels = {"object_id": np.arange(1200), "label": is_quasar}
    labels["colour"] = rng.normal(np.where(is_quasar, 5, 3))
    model = train(write(tmp_path / "a.h5", rows, draws=4), labels, columns="colour")
    probe = write(tmp_path / "b.h5", rows[:5])
    with pytest.warns(qm.QuasarmixWarning, match="1 of 5 rows .* without colour"):
        catalog = {"object_id": range(4), "colour": [3, 4, 5, 40]}
        found = qm.classify_archive(probe, model=model, catalog=catalog)
    # The standard errors are about 0.02 for the probabilities and 0.01 for the area.
    np.testing.assert_allclose(found["p_quasar"][:3], special.expit([-2, 0, 2]), atol=0.08)
    assert model.report["auc"] == pytest.approx(special.ndtr(2**0.5), abs=0.04)
    assert found["other_kind"][3:].tolist() == ["unfamiliar"] * 2
    with pytest.raises(qm.QuasarmixError, match="needs the column 'colour'"):
        qm.classify_archive(probe, model=model)


def test_every_other_label_is_a_kind(tmp_path):
    kinds = {"quasar": QUASAR, "fast": PULSATOR, "still": {"ln_sigma": -12, "ln_tau": 0}}
    labels = {f"{label}{number}": label for label in kinds for number in range(12)}
    path = write(
        tmp_path / "a.h5", [source(name, **kinds[label]) for name, label in labels.items()]
    )
    model = train(path, {"object_id": list(labels), "label": list(labels.values())})
    found = qm.classify_archive(path, model=model)[12:]
    assert (
        found["other_kind"].tolist() == list(labels.values())[12:] and found["p_other"].min() > 0.5
    )


def test_copies_of_an_object_cannot_give_its_label_away(tmp_path):
    rng = np.random.default_rng(1)
    places = rng.normal(0, 2, (40, 2))
    curves = [
        qm.simulate_drw(
            range(0, 3000, 60), sigma=0.02 * np.exp(a / 3), tau=50 * np.exp(b / 2), seed=n
        )
        for n, (a, b) in enumerate(places)
    ]
    rows = [
        source(f"{n}", -4, 5, curve=lc, band=band) for n, lc in enumerate(curves) for band in "gr"
    ]
    archives = [write(tmp_path / f"{name}.h5", rows) for name in "ab"]
    model = train(archives, {"object_id": np.arange(40), "label": np.arange(40) % 2}, folds=4)
    rows = model.held_out.to_pandas()
    assert (len(rows), model.report["objects"]) == (160, 40)
    assert (rows.groupby("object_id").fold.nunique() == 1).all()
    assert (rows.groupby(["fold", "label"]).size() == 20).all()
    # The labels are noise, for which the area is 0.5 ± 0.093.
    assert model.report["auc"] < 0.5 + 3 * 0.093


def test_the_report_on_known_probabilities():
    rows = Table({"object_id": list("abcdee"), "label": ["qso"] * 4 + ["star"] * 2})
    rows["is_quasar"] = rows["label"] == "qso"
    rows["p_quasar"] = [0.9, 0.9, 0.7, 0.1, 0.7, 0.1]
    report = measure(rows, 0.2)
    assert (report["rows"], report["objects"]) == (6, 5)
    rates = [report[name] for name in ("completeness", "false_positive_rate", "contamination")]
    assert rates == [3 / 4, 1 / 2, 1 / 4]
    assert report["auc"] == (2 + 2 + 1.5 + 0.5) / 8
    assert report["brier"] == pytest.approx(0.05 * (0.02 + 0.09 + 0.81) + 0.4 * (0.49 + 0.01))
    assert [(row["rows"], row["selected"]) for row in report["labels"]] == [(4, 3), (2, 1)]
    assert [row["observed"] for row in report["calibration"]] == pytest.approx([1 / 9, 1 / 9, 1])
    assert report["roc"][-1]["contamination"] is None


def test_a_seed_repeats_the_model_and_is_recorded(labelled, tmp_path):
    first = train(*labelled, seed=None)
    first.save(tmp_path / "a")
    train(*labelled, seed=first.report["seed"]).save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert train(*labelled, seed=None).report["seed"] != first.report["seed"]


@pytest.mark.parametrize(
    ("names", "asked"),
    [
        (("QSO", "STAR"), None),
        ((1, 0), None),
        ((1.0, 0.0), None),
        ((True, False), None),
        (("agn", "quasar-like star"), "AGN"),
        ((7, 3), [7]),
    ],
)
def test_ways_to_say_quasar(labelled, names, asked):
    path, labels = labelled
    frame = pd.DataFrame(labels | {"label": np.repeat(names, 12)})
    model = train(path, frame, quasar_labels=asked)
    assert model.held_out["is_quasar"].tolist() == [True] * 12 + [False] * 12
    assert (model.report["completeness"], model.report["contamination"]) == (1, 0)


def test_what_is_left_out_is_counted(labelled, tmp_path):
    path, labels = labelled
    rows = [unfitted("short"), source("blank", **QUASAR), source("007", **PULSATOR)]
    lines = [*map(",".join, zip(*labels.values(), strict=True)), "blank,", "7,star", "short,star"]
    (tmp_path / "labels.csv").write_text("\n".join(["object_id,Label", *lines]))
    model = train([write(tmp_path / "more.h5", rows), path], tmp_path / "labels.csv")
    assert model.report["left_out"] == {
        "rows not fitted": 1,
        "rows without a label": 2,
        "labels of objects in no archive": 1,
    }
    assert "rows without a label: 2" in repr(model)
    assert set(model.held_out["archive"]) == {str(path)}


def test_the_model_remembers_its_unit(labelled, tmp_path):
    path, labels = labelled
    flux = write(tmp_path / "flux.h5", [source("quasar0", **QUASAR, unit="uJy")])
    with pytest.warns(qm.QuasarmixWarning, match=r"uJy \(trained on mag\)"):
        qm.classify_archive(flux, model=train(path, labels))
    with pytest.warns(qm.QuasarmixWarning, match=r"differ in unit \(mag, uJy\)"):
        train([path, flux], labels)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"label": ["quasar"] * 24}, {}, "24 quasars and 0 others"),
        ({"label": ["agn", "star"] * 12}, {}, "say which of agn, star mean a quasar"),
        ({"object_id": list(range(24))}, {}, "no fitted object has a label.*quasar0"),
        ({"object_id": ["quasar0"] * 24}, {}, "different rows for the one object_id"),
        ({}, {"quasar_labels": ["quasar", "blazar"]}, "no fitted object has the label 'blazar'"),
        ({}, {"folds": 13}, "13 folds need at least 13"),
        ({}, {"folds": 1}, "folds must be"),
        ({}, {"class_prior": 1}, "class_prior must be"),
    ],
)
def test_bad_labels_and_options(labelled, changes, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        train(labelled[0], labelled[1] | changes, **options)


def test_bad_tables_and_archives(labelled, tmp_path):
    path, labels = labelled
    for archives, table, message in [
        (path, {"object_id": ["a"], "class": ["b"]}, "no column label; it has object_id, class"),
        ([], labels, "at least one archive"),
        ([path, str(path)], labels, "given twice"),
        (write(tmp_path / "a.h5", [unfitted("a")]), labels, r"nothing was fitted in .*a\.h5"),
    ]:
        with pytest.raises(qm.QuasarmixError, match=message):
            train(archives, table)


def test_only_training_needs_scikit_learn(labelled, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("sklearn.")] + ["sklearn"]:
        monkeypatch.setitem(sys.modules, name, None)
    assert qm.classify_archive(labelled[0])["p_quasar"][0] > 0.9
    with pytest.raises(qm.QuasarmixError, match=r"'classify' extra.*pip install"):
        train(*labelled)
