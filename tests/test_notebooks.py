"""The tutorials run, in a real kernel, and show what their text says they do."""

import os
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
# For each notebook, a cell to append that holds its text to its results.
CLAIMS = {
    "1_one_quasar": """
assert epochs["row"][fit.outliers].tolist() == [31, 88, 89, 140, 197, 222]
assert np.quantile(tau, 0.025) < 120 < np.quantile(tau, 0.975)
assert restored.summary() == fit.summary()
""",
    "2_survey_to_classes": """
assert np.mean((both["p_quasar"] >= 0.5) == (both["label"] == "quasar")) > 0.95
""",
    "3_populations": """
assert 7 < gaussian.summary()["A"] / 0.722 < 15
assert (robust.shrinkage[:3] > 0.9).all()
slope = population.posterior["beta_log_mass"]
assert abs(slope.mean() + 0.4) < 3 * slope.std() < 0.2
""",
    "4_error_models": """
assert gaussian.summary()["sigma_lo"] > 0.02 and gaussian.summary()["tau_hi"] < 120
assert clean_fits[-1].summary()["n_outliers"] == 0
assert check.agrees
ratio, tau = failures["σ / true σ"], failures["τ (days)"]
assert ratio[0] > 1.3 and tau[0] < 150 and ratio[2] > 2.5 and tau[2] < 40
assert abs(ratio[4] * 0.005 - 0.0004) < 0.0001 and tau[4] < 3 and 0.4 < ratio[5] < 1.5
assert abs(ratio[1] - 1) < 0.15 and abs(ratio[3] - 1) < 0.15
""",
    "5_three_surveys": """
assert (sdss.flags, fit.flags) == (("tau_unconstrained",), ())
assert fit.summary()["tau_lo"] < 400 < fit.summary()["tau_hi"]
assert fit.summary()["sigma_g"] > fit.summary()["sigma_r"] > fit.summary()["sigma_i"]
assert sum(fit.outlier_probability > 0.95) == 3
""",
    "6_lags": """
assert abs(lags.summary()["lag_hbeta"] - 12) < 1.5 and lags.summary()["n_outliers"] == 3
assert (lags.flags, narrow.flags) == ((), ("lag_ambiguous",))
assert "no_echo" in unrelated.flags
""",
}
DRAWING = ("qm.plots.", ".plot()", "plt.show()")


def test_every_notebook_is_run():
    assert sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")) == list(CLAIMS)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One kernel for all the notebooks, as imports would take half the time of each."""
    import nbformat
    from nbclient import NotebookClient

    # The kernel chooses its inline backend only where none is set.
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    environment["PYTHONPATH"] = str(ROOT)
    client = NotebookClient(nbformat.v4.new_notebook(), timeout=600)
    with client.setup_kernel(cwd=str(tmp_path_factory.mktemp("notebooks")), env=environment):
        yield client


@pytest.mark.parametrize("name", CLAIMS)
def test_notebook(name, client):
    import nbformat

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "clear its outputs"
    first, last = map(nbformat.v4.new_code_cell, ("%reset -f", CLAIMS[name]))
    client.nb.cells = [first, *cells, last]
    for index, cell in enumerate(client.nb.cells):
        client.execute_cell(cell, index)
    for cell in cells:
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == any(call in cell.source for call in DRAWING), cell.source
        assert not any("Warning" in output.get("text", "") for output in cell.outputs), cell.outputs
