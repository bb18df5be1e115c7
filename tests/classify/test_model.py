import json
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import quasarmix as qm
from quasarmix.signals.traits import SLOW_TRAITS, TRAITS, traits_of
from .archives import PULSATOR, QUASAR, source, write

# Never edit this file: every later quasarmix must read it, and give these answers.
VERSION_1 = Path(__file__).with_name("version_1.json")
# Nor this one, which has a column of the user's own.
VERSION_2 = Path(__file__).with_name("version_2.json")
VERSION_3 = Path(__file__).with_name("version_3.json")


def version_1_by_hand(ln_sigma, ln_tau, variable, correlated, damped):
    first = math.tanh(-0.25 * ln_sigma + 0.5 * ln_tau - 2)
    second = math.tanh(variable + 2 * correlated - 3 * damped + 0.5)
    return 1 / (1 + math.exp(-(4 * first + second - 0.5)))


def p_quasar(path, **options):
    return qm.classify_archive(path, **options)["p_quasar"].tolist()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "run.h5"
    return write(path, [source("q", **QUASAR), source("s", **PULSATOR)])


def test_version_1_keeps_its_meaning(tmp_path):
    rows = [source("a", -3, 2, (8, 3, 4), width=0), source("b", 5, 9, (500, 0, 11), width=0)]
    path = write(tmp_path / "a.h5", rows)
    even = np.array([version_1_by_hand(-3, 2, 0.8, 0.3, 0.4), version_1_by_hand(1, 7, 1, 0, 1)])
    assert p_quasar(path, model=VERSION_1, class_prior=0.5) == pytest.approx(even, rel=1e-5)
    odds = even / (1 - even) / 3
    assert p_quasar(path, model=VERSION_1) == pytest.approx(odds / (1 + odds), rel=1e-5)


def test_version_2_keeps_its_meaning():
    # The traits of one curve, which every file of this version relies on.
    lc = qm.read_light_curve(qm.example_path("quasar.csv"))
    expected = json.loads(VERSION_2.with_name("version_2_answers.json").read_text())
    traits = dict(zip(SLOW_TRAITS, traits_of(lc), strict=False))
    assert traits == pytest.approx(expected["traits"], abs=1e-4)
    model = qm.load_classifier(VERSION_2)
    probability, _ = model._predictor.predict(np.array([[*traits.values(), 0.3]]))
    assert model.columns == ("colour",) and probability[0] == pytest.approx(expected["p"], abs=1e-4)


def test_version_3_keeps_its_meaning():
    lc = qm.read_light_curve(qm.example_path("quasar.csv"))
    lc = qm.LightCurve(lc.time, lc.value + 0.05 * np.sin(2 * np.pi * lc.time / 0.37), lc.error)
    expected = json.loads(VERSION_3.with_name("version_3_answers.json").read_text())
    traits = dict(zip(TRAITS, traits_of(lc), strict=False))
    assert traits == pytest.approx(expected["traits"], abs=1e-3) and traits["short_periodic"] > 1
    probability, _ = qm.load_classifier(VERSION_3)._predictor.predict(
        np.array([[*traits.values()]])
    )
    assert probability[0] == pytest.approx(expected["p"], abs=1e-3)


@pytest.mark.parametrize("path", [VERSION_2, VERSION_3])
def test_a_model_is_saved_in_its_own_version(path, tmp_path):
    qm.load_classifier(path).save(tmp_path / "again.json")
    first, again = (json.loads(each.read_text()) for each in (path, tmp_path / "again.json"))
    assert [again[key] for key in ("format_version", "inputs")] == [
        first[key] for key in ("format_version", "inputs")
    ]


def test_a_model_of_version_1_is_saved_as_it_was(tmp_path, pair):
    qm.load_classifier(VERSION_1).save(tmp_path / "again.json")
    assert p_quasar(pair, model=tmp_path / "again.json") == p_quasar(pair, model=VERSION_1)


def test_the_probability_is_the_mean_over_all_draws(tmp_path):
    ln_tau = np.where(np.arange(5000) < 1500, 7.0, -2.0)
    path = write(tmp_path / "a.h5", [source("a", -4, ln_tau, (10, 0, 0), width=0)], draws=5000)
    modes = [version_1_by_hand(-4, mode, 1, 0, 0) for mode in (7, -2)]
    expected = np.dot([0.3, 0.7], modes)
    assert p_quasar(path, model=VERSION_1, class_prior=0.5) == pytest.approx([expected], rel=1e-5)


@settings(max_examples=20, deadline=None)
@given(share=st.floats(1e-9, 1 - 1e-9))
def test_the_class_prior_keeps_the_order_and_the_range(pair, share):
    quasar, star = p_quasar(pair, class_prior=share)
    assert 0 <= star <= share <= quasar <= 1


@pytest.mark.parametrize("share", [0, 1, 50, np.nan, "0.1"])
def test_bad_class_priors(pair, share):
    with pytest.raises(qm.QuasarmixError, match="class_prior must be"):
        qm.classify_archive(pair, class_prior=share)


@pytest.mark.parametrize(
    ("options", "row", "message"),
    [
        ({"prior": "survey"}, {}, r"prior survey \(trained on tak2019\)"),
        ({"prior": qm.Tak2019Prior(tau_scale=9)}, {}, r"prior tak2019 \[tau_scale=9.0\]"),
        ({"errors": "gaussian"}, {}, r"error model gaussian \(trained on mixture\)"),
        ({"outlier_prior": qm.OutlierPrior(m=0.2)}, {}, r"error model mixture \[m=0.2\]"),
        ({"jitter": True}, {}, r"jitter on \(trained on off\)"),
        ({}, {"unit": "uJy"}, r"unit uJy \(trained on mag\)"),
    ],
)
def test_version_1_warns_of_other_conditions_and_version_2_of_the_unit(
    tmp_path, options, row, message
):
    rows = [source("a", **QUASAR), source("b", **QUASAR, **row)]
    with pytest.warns(qm.QuasarmixWarning, match=r"a\.h5 has " + message):
        path = write(tmp_path / "a.h5", rows, **options)
        assert np.isfinite(p_quasar(path, model=VERSION_1)).all()
    with warnings.catch_warnings(record=True, action="always") as caught:
        p_quasar(path)
    assert len(caught) == bool(row)


def test_options_that_leave_sigma_and_tau_alone_get_none(tmp_path):
    prior = qm.Tak2019Prior(mu_bounds=(0, 25), log10_jitter_sd=2)
    path = write(tmp_path / "a.h5", [source("a", **QUASAR)], prior=prior, draws=9, seed=5)
    with warnings.catch_warnings(action="error"):
        assert p_quasar(path, model=VERSION_1)[0] > 0.5


def test_saving_and_loading_changes_nothing(tmp_path, pair):
    model = qm.load_classifier()
    for _ in range(2):  # the second replaces the first
        model.save(tmp_path / "model")
    again = qm.load_classifier(tmp_path / "model")
    assert p_quasar(pair, model=again) == p_quasar(pair)
    assert (repr(again), again.report) == (repr(model), model.report)
    assert (tmp_path / "model").stat().st_size < 200_000


def test_saving_spares_other_files(tmp_path):
    (tmp_path / "labels.csv").write_text("object_id,label\n")
    with pytest.raises(qm.QuasarmixError, match="exists and is not a classifier"):
        qm.load_classifier().save(tmp_path / "labels.csv")
    assert (tmp_path / "labels.csv").read_text() == "object_id,label\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a quasarmix classifier"),
        (b"[1, 2]", "not a quasarmix classifier"),
        (b'{"format": "other"}', "not a quasarmix classifier"),
        (b"[" * 100_000, "not a quasarmix classifier"),
        (b"\x89HDF\r\n\x1a\n", "not a quasarmix classifier"),
        (pickle.dumps({"format": 1}), "not a quasarmix classifier"),
        (VERSION_1.read_bytes()[:400], "truncated or damaged"),
        (b'{"format": "quasarmix-classifier", "format_version": 4}', "version 4.*upgrade"),
    ],
    ids=range(8),
)
def test_files_that_are_no_model(tmp_path, content, message):
    (tmp_path / "m.json").write_bytes(content)
    with pytest.raises(qm.QuasarmixError, match=r"m\.json.*" + message):
        qm.load_classifier(tmp_path / "m.json")


def test_a_missing_model(tmp_path):
    with pytest.raises(qm.QuasarmixError, match=r"cannot read the model .*m\.json: No such file"):
        qm.load_classifier(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"format_version": 1', '"format_version": "1"'),
        ('"class_prior": 0.25', '"class_prior": 1'),
        ('"network"', '"net"'),
        ('"damped"', '"mu"'),
        ('["mag"]', '"mag"'),
        ('["mag"]', "[3]"),
        ("[[4], [1]]", "[[4]]"),
        ("[[4], [1]]", "[[4], [NaN]]"),
        ("[[4], [1]]", "[[4], [null]]"),
        ("[[4], [1]]", "[[4], [1, 2]]"),
        ("[-8, -2,", "[8, -2,"),
        ('"auc": 1.0', '"auc": []'),
    ],
)
def test_damaged_models(tmp_path, old, new):
    (tmp_path / "m.json").write_text(VERSION_1.read_text().replace(old, new))
    json.loads((tmp_path / "m.json").read_text())
    with pytest.raises(qm.QuasarmixError, match=r"m\.json is damaged"):
        qm.load_classifier(tmp_path / "m.json")


@pytest.mark.parametrize("name", ["kinds", "columns", "centre", "prototypes", "networks"])
def test_damaged_models_of_version_2(tmp_path, name):
    plain = json.loads(VERSION_2.read_text())
    plain["ensemble"][name] = []
    (tmp_path / "m.json").write_text(json.dumps(plain))
    with pytest.raises(qm.QuasarmixError, match=r"m\.json is damaged"):
        qm.load_classifier(tmp_path / "m.json")
