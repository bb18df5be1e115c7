"""The σ-τ plane of an archive."""

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.contour import ContourSet

import quasarmix as qm
from quasarmix import plots
from .drawn import artists, legend_texts, points, summary_archive


@pytest.fixture
def path(tmp_path):
    rows = [
        {"tau": 10.0, "sigma": 0.1},
        {"tau": 20.0, "flags": "not_converged,tau_unconstrained"},
        {"tau": 30.0, "flags": "tau_unconstrained"},
        {"tau": 40.0, "object_id": "q0", "band": "r"},
        {"tau": np.nan, "sigma": np.nan, "status": "too_few_points"},
    ]
    return summary_archive(tmp_path / "run.h5", rows)


def groups(figure):
    ax = figure.axes[0]
    taus = [line.get_xdata().tolist() for line in artists(ax, "objects")]
    return dict(zip(legend_texts(ax), taus, strict=True))


def test_by_flag(path):
    with qm.open_archive(path) as archive:
        figure = plots.sigma_tau(archive)
        assert len(archive.summary) == 5  # still open
    expected = {"no flag (2)": [10, 40], "tau_unconstrained (1)": [30], "not_converged (1)": [20]}
    assert groups(figure) == expected
    assert points(figure.axes[0], "objects")[1].tolist() == [0.1, 0.02, 0.02, 0.02]
    assert len({line.get_marker() for line in figure.axes[0].lines}) == 3
    assert figure.get_suptitle() == "run.h5, bands g, r: 4 of 5 light curves"
    assert groups(plots.sigma_tau(path, band="r")) == {"no flag (1)": [40]}


@pytest.mark.parametrize("as_file", [False, True])
def test_probabilities_are_matched_by_id_and_band(path, tmp_path, as_file):
    rows = [("q0", "r", 0.1), ("q1", "g", np.nan), ("q0", "g", 0.9), ("other", "g", 1.0)]
    classes = Table(rows=rows, names=["object_id", "band", "p_quasar"])
    if as_file:
        classes.write(tmp_path / "classes.csv")
    figure = plots.sigma_tau(path, classes=tmp_path / "classes.csv" if as_file else classes)
    assert groups(figure) == {
        "quasar, p > 0.5 (1)": [10],
        "other, p < 0.5 (1)": [40],
        "not classified (2)": [20, 30],
    }
    assert classes.colnames == ["object_id", "band", "p_quasar"]


def test_labels_apply_to_every_band(path):
    labels = Table({"object_id": ["q2", "q0", "q1"], "label": ["_star", "$qso", "x"]}, masked=True)
    labels["label"].mask[2] = True
    expected = {"$qso (2)": [10, 40], "_star (1)": [30], "not classified (1)": [20]}
    assert groups(plots.sigma_tau(path, classes=labels)) == expected
    assert labels["label"].mask[2]


def test_units_are_not_mixed(tmp_path):
    path = summary_archive(tmp_path / "run.h5", [{"unit": "uJy", "tau": 5.0}, {}, {}])
    with pytest.warns(qm.QuasarmixWarning, match="only the 2 fits in mag"):
        assert groups(plots.sigma_tau(path)) == {"no flag (2)": [100, 100]}


def test_a_crowd_gets_contours_and_keeps_its_rare_objects(tmp_path):
    values = 10 ** np.random.default_rng(1).normal([2.5, -2], 0.3, (10_000, 2))
    rows = [{"tau": tau, "sigma": sigma} for tau, sigma in values.tolist()]
    rare = {"tau": 1e-3, "flags": "not_variable"}
    ax = plots.sigma_tau(summary_archive(tmp_path / "run.h5", [*rows, rare])).axes[0]
    crowd, single = artists(ax, "objects")
    np.testing.assert_array_equal(crowd.get_xydata(), values)
    assert crowd.get_rasterized()
    assert single.get_markersize() > 2 * crowd.get_markersize()
    assert single.get_zorder() > crowd.get_zorder()
    assert ax.get_xlim()[0] < 1e-3
    (contours,) = ax.findobj(ContourSet)
    shares = [outline.contains_points(values).mean() for outline in contours.get_paths()]
    np.testing.assert_allclose(shares, [0.95, 0.68], atol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "z"}, "no band 'z', only 'g', 'r'"),
        ({"classes": {"object_id": ["q0"], "kind": ["a"]}}, "no column p_quasar or label"),
        ({"classes": {"name": ["q0"], "label": ["a"]}}, "no column object_id"),
        ({"classes": {"object_id": ["z"], "label": ["a"]}}, "none of the archive's objects"),
        ({"classes": "missing.csv"}, "missing.csv"),
    ],
)
def test_bad_options(path, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        plots.sigma_tau(path, **options)


def test_archives_with_nothing_to_draw(tmp_path, hospitals):
    with pytest.raises(qm.QuasarmixError, match="no fitted light curve"):
        plots.sigma_tau(summary_archive(tmp_path / "none.h5", [{"status": "failed"}]))
    hospitals.save(tmp_path / "hospitals.h5")
    with pytest.raises(qm.QuasarmixError, match="hierarchical fit"):
        plots.sigma_tau(tmp_path / "hospitals.h5")
