"""A whole model in one file, which the rest of the package serves without knowing it.

It is also the example that CONTRIBUTING.md points to.
"""

import json
import math
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt

import quasarmix as qm
from quasarmix.batch.output.destination import Output
from quasarmix.cli import main
from quasarmix.core.chains import posterior_interval, random_stream, run_until_converged
from quasarmix.core.exceptions import TooFewEpochsError
from quasarmix.core.fit import Fit, Observations, Parameter, Wording
from quasarmix.core.model import CurveModel, Option
from quasarmix.core.records import Job, Record, first_columns
from quasarmix.core.registry import register_model
from quasarmix.mixture import ERROR_PARAMETERS, RobustSettings
from tests.batch.survey import KillsItsWorker, contents
from tests.mixture.monte_carlo import assert_mean


@dataclass(frozen=True, kw_only=True)
class LevelSettings(RobustSettings):
    zero_point: float = 0.0

    @property
    def parameters(self):
        return ("level", *super().parameters)


class LevelFit(Fit):
    def __init__(self, epochs, settings, posterior, outlier_probability, row):
        super().__init__(settings, posterior, outlier_probability, row)
        self.epochs = epochs

    @property
    def _observations(self):
        time, value, error = self.epochs.T
        name = self._summary["object_id"]
        return Observations(name, "epoch", {"value": value}, {"error": error}, time, unit="mag")

    def _parameters(self):
        return [Parameter("level", "L", "mag", False, "constant brightness"), *ERROR_PARAMETERS]

    def _wording(self):
        return Wording(f"The level of {self._observations.name}", ["level"], {"dim": "past 20 mag"})

    def _refit(self, **changes):
        settings = replace(self.settings, **changes)
        return fit_level(self._observations.name, self.epochs, settings, random_stream(1))


def fit_level(object_id, epochs, settings, rng):
    """A Gibbs sampler of the one brightness that all of an object's epochs share."""
    _, value, error = epochs.T
    step = qm.MixtureErrors(errors=settings.errors, outlier_prior=settings.outlier_prior, seed=rng)

    def sample(thin):
        level, draws = np.median(value), []
        for _ in range(settings.chains * settings.draws):
            weight = 1 / (step.update(value - level, error**2) * error**2)
            level = rng.normal(weight @ value / weight.sum(), weight.sum() ** -0.5)
            draws.append({"level": level - settings.zero_point, "theta": step.theta, "nu": step.nu})
        shape = (settings.chains, settings.draws)
        return {name: np.reshape([d[name] for d in draws], shape) for name in settings.parameters}

    run = run_until_converged(sample, ["level"], settings)
    row = first_columns(object_id, "all") | run.columns(step.outlier_probability)
    row |= posterior_interval("level", run.posterior["level"])
    row["flags"] = "dim" if row["level"] > 20 else ""
    return LevelFit(epochs, settings, run.posterior, step.outlier_probability, row)


class LevelModel(CurveModel):
    name = "level"
    subject = "level fit"
    settings_type = LevelSettings
    options = (Option("zero_point", "Subtract this from the level.", parse=float),)
    fits_whole_objects = True

    def jobs(self, entries, settings):
        for object_id, own in groupby(entries, lambda entry: entry.object_id):
            own = list(own)
            curves = [entry for entry in own if isinstance(entry, qm.LightCurve)]
            yield Job(object_id, "all", curves) if curves else own[0]

    def fit(self, job, settings, rng):
        if min(lc.baseline for lc in job.curves) < 3:
            raise TooFewEpochsError("a level needs three days")
        epochs = np.vstack([np.c_[lc.time, lc.value, lc.error] for lc in job.curves])
        return fit_level(job.object_id, epochs, settings, rng)

    def blank_row(self, settings, curves):
        results = ("rhat", "ess", "level", "level_lo", "level_hi")
        return {"n_outliers": 0} | dict.fromkeys(results, math.nan)

    def to_record(self, fit):
        data = {"epochs": fit.epochs, "outlier_probability": fit.outlier_probability}
        return Record(fit.summary(), fit.posterior, data)

    def from_record(self, record, settings):
        epochs, probability = record.data["epochs"], record.data["outlier_probability"]
        return LevelFit(epochs, settings, record.posterior, probability, record.summary)


register_model(LevelModel())

SAMPLING = {"chains": 2, "draws": 40, "thin": 1, "seed": 1}
SETTINGS = LevelSettings(**SAMPLING)
STARS = 24


def star(number):
    """Two bands at a level of `number` mag, with one bad epoch in the first."""
    for band, outliers in (("g", [4]), ("r", [])):
        times = np.arange(0, 200, 10) + 5 * (band == "r")
        seed = 2 * number + (band == "r")
        lc = qm.simulate_drw(times, mu=number, sigma=0, outliers=outliers, seed=seed)
        lc.object_id, lc.band = f"star{number}", band
        yield lc


def stars():
    short = qm.LightCurve([1, 2], [19, 19], 0.1, object_id="short")
    return [*(lc for number in range(STARS) for lc in star(number)), short]


def run(inputs, output, workers=1, **options):
    options |= SAMPLING | {"workers": workers, "progress": False}
    qm.fit_batch(inputs, output, model="level", **options).close()
    return output


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return run(stars(), tmp_path_factory.mktemp("levels") / "run.h5")


@pytest.fixture
def fit(archive):
    with qm.open_archive(archive) as opened:
        yield opened["star22"]
    plt.close("all")


def test_a_batch_gives_one_row_for_each_job(archive):
    with qm.open_archive(archive) as opened:
        assert (opened.model, opened.settings) == ("level", SETTINGS)
        assert opened.posterior("level").shape == (STARS + 1, 2, 40)
        *fitted, short = opened.summary
    assert [row["level"] for row in fitted] == pytest.approx(range(STARS), abs=4.5 * 0.05 / 39**0.5)
    assert {(row["band"], row["status"]) for row in fitted} == {("all", "ok")}
    assert (short["status"], short["message"]) == ("too_few_points", "a level needs three days")


def test_files_a_catalogue_and_a_repeated_id(tmp_path, monkeypatch):
    # Otherwise the two files of one name would be of one object.
    monkeypatch.setattr(LevelModel, "fits_whole_objects", False)
    lines = [f"{t},19.{t},0.1,{band}" for t in range(5) for band in "gr"]
    for name, rows in (("a/one.csv", lines), ("a/two.csv", []), ("b/one.csv", lines)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("\n".join(["mjd,mag,magerr,band", *rows, ""]))
    catalog = {"object_id": ["one", "two", "one#2"], "redshift": [1.0, 2.0, 1.0], "level": [7] * 3}
    with pytest.warns(qm.QuasarmixWarning, match=r"b.one.csv repeats the ID and band of .*a.one"):
        run([tmp_path / "a", tmp_path / "b"], tmp_path / "run.h5", catalog=catalog)
    with qm.open_archive(tmp_path / "run.h5") as opened:
        assert opened.summary["object_id", "status", "redshift"].as_array().tolist() == [
            ("one", "ok", 1.0),
            ("two", "too_few_points", 2.0),
            ("one#2", "ok", 1.0),
        ]
        assert opened.summary["catalog_level"][0] == 7
        assert len(opened["one"].epochs) == 10


@pytest.mark.slow
def test_workers_give_the_same_archive_even_if_one_dies(archive, tmp_path):
    curves = stars()
    curves[21] = KillsItsWorker.like(curves[21], tmp_path / "killed")
    run(curves, tmp_path / "run.h5", workers=2)
    assert (tmp_path / "killed").exists()
    assert contents(tmp_path / "run.h5") == contents(archive)


def test_a_stopped_run_resumes_only_as_itself(archive, tmp_path, monkeypatch):
    output, write, fit, fitted = tmp_path / "run.h5", Output.write_part, LevelModel.fit, []

    def write_one(self, number, content):
        if number:
            raise KeyboardInterrupt
        write(self, number, content)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Output, "write_part", write_one)
        run(stars(), output)
    with pytest.raises(qm.QuasarmixError, match=r"one: zero_point was 0\.0 and is now 2\.0\. "):
        run(stars(), output, zero_point=2.0)
    with pytest.raises(qm.QuasarmixError, match="model was 'level' and is now 'drw'"):
        qm.fit_batch(stars(), output, chains=2, draws=40, thin=1, seed=1)
    monkeypatch.setattr(LevelModel, "fit", lambda *given: fitted.append(1) or fit(*given))
    assert contents(run(stars(), output)) == contents(archive)
    assert 0 < len(fitted) < STARS


def test_a_fit_is_printed_and_saved(fit, tmp_path):
    title, _, header, estimate, _, flag, outliers, chains = repr(fit).splitlines()
    assert (title, flag) == ("The level of star22", "  FLAG dim: past 20 mag")
    assert header.split() == ["median", "68%", "interval", "unit"]
    assert float(estimate.split()[1]) == pytest.approx(fit.summary()["level"], abs=1e-3)
    assert estimate.endswith("mag   constant brightness")
    assert outliers == "  Outliers: 1, at t = 40.00 (100%)"
    assert chains.startswith("  Chains: 2 × 40 draws")
    assert "constant brightness" in fit._repr_html_()
    fit.save(tmp_path / "one.h5")
    with qm.open_archive(tmp_path / "one.h5") as opened:
        assert repr(opened["star22"]) == repr(fit)
        np.testing.assert_equal(opened["star22"].posterior, fit.posterior)


def test_the_general_plots(fit):
    labels = ["L\n(mag)", "θ\n(outlier share)", "ν\n(d.o.f.)"]
    assert [panel.get_ylabel() for panel in qm.plots.trace(fit).axes] == labels
    assert [panel.get_xlabel() for panel in qm.plots.corner(fit).axes[-3:]] == labels
    assert qm.plots.autocorrelation(fit).axes[0].get_ylabel() == "autocorrelation of level"
    (panel,) = qm.plots.error_models([fit, fit._refit(errors="gaussian")]).axes
    assert (panel.get_xlabel(), len(panel.lines)) == ("L (mag)", 2)
    figure = fit.plot()
    assert figure.get_suptitle() == "star22: mixture errors\nFlags: dim"
    assert figure.axes[0].collections[-1].get_offsets()[:, 0].tolist() == [40.0]


def test_refits_sensitivity_and_arviz(fit):
    gaussian = fit._refit(errors="gaussian", draws=1000)
    assert_mean(gaussian.posterior["level"], fit.epochs[:, 1].mean())
    table = qm.prior_sensitivity(fit, k=40, m=0.05)
    assert table["prior"].tolist() == ["k=40, m=0.05", "uniform", "student-t"]
    assert table["level"].tolist() == pytest.approx([22] * 3, abs=0.05)
    with pytest.raises(qm.QuasarmixError, match="no cross-check of the level model"):
        qm.cross_check(fit)
    pytest.importorskip("arviz")
    data = fit.to_arviz()
    assert data.observed_data["value"].sizes == {"epoch": 40}
    np.testing.assert_equal(data.posterior["level"].values, fit.posterior["level"])


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture
def files(tmp_path):
    """A file for each band of two stars, so that only the model can bring a star's together."""
    for lc in [*star(3), *star(4)]:
        rows = [
            f"{lc.object_id},{lc.band},{time},{value},{error}"
            for time, value, error in zip(lc.time, lc.value, lc.error, strict=True)
        ]
        text = "\n".join(["object_id,band,mjd,mag,magerr", *rows, ""])
        (tmp_path / f"{lc.band}_{lc.object_id}.csv").write_text(text)
    return sorted(tmp_path.glob("*.csv"))


def test_the_command_line_chooses_it_and_it_groups_its_own_curves(files, tmp_path):
    options = ["--model", "level", "--zero-point", 1, "--seed", 1, "--draws", 40, "--thin", 1]
    fitted = command("fit", *(file for file in files if "star3" in file.name), *options, "--json")
    row = json.loads(fitted.stdout)
    assert (row["object_id"], row["band"]) == ("star3", "all")
    assert row["level"] == pytest.approx(2, abs=0.05)

    output = tmp_path / "run.h5"
    assert command("batch", *files, *options, "--workers", 1, "-o", output).exit_code == 0
    with qm.open_archive(output) as opened:
        assert (opened.model, opened.settings.zero_point) == ("level", 1)
        assert [len(fit.epochs) for fit in opened] == [40, 40]


def test_its_options_are_in_the_help():
    shown = command("fit", "--help").stdout
    assert "level" in shown.partition("--model [")[2].partition("]")[0].split("|")
    assert "Subtract this from the level." in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--zero-point 1", "(--zero-point) is for a level fit; add model='level' (--model level)"),
        ("--model level --bands g", "(--bands) is for a joint fit, not for a level fit"),
        ("--model level --jitter", "the level model has no option jitter= (--jitter)"),
        ("--model level --method map", "the level model has no option method= (--method)"),
        ("--model level --joint", "choose different models"),
        ("--model level --export out.csv", "--export needs --joint"),
        ("--model hierarchical", "'hierarchical' is not one of 'drw', 'joint'"),
    ],
)
def test_an_option_of_another_model_is_refused(files, options, message):
    result = command("fit", files[0], *options.split())
    assert result.exit_code != 0
    assert message in result.stderr


def test_a_row_fitter_takes_it():
    g, r = star(5)
    names = {"mjd": "time", "mag": "value", "magerr": "error"}
    row = {column: np.r_[getattr(g, name), getattr(r, name)] for column, name in names.items()}
    row["band"] = np.repeat(["g", "r"], 20)
    found = qm.RowFitter(model="level", zero_point=5.0, **SAMPLING)(row)
    assert (found["band"], found["level"]) == ("all", pytest.approx(0, abs=0.05))


def test_the_commands(archive, tmp_path):
    shown = command("summary", archive, "--rows", 30).stdout
    assert "25 rows; mixture errors, level model, 2 × 40 draws, seed 1" in shown
    assert "a level needs three days" in shown
    row = json.loads(command("summary", archive, "--json").stdout.splitlines()[3])
    assert row["level"] == pytest.approx(3, abs=0.05)
    for number, kind in enumerate([[], ["--kind", "corner"], ["--kind", "error-models"]]):
        assert (
            command("plot", archive, "star3", *kind, "-o", tmp_path / f"{number}.png").exit_code
            == 0
        )
    assert len({path.read_bytes() for path in tmp_path.glob("*.png")}) == 3
    refused = command("plot", archive, "star3", "--kind", "overview", "-o", tmp_path / "no.png")
    assert "for a level fit choose from outlier-probability, corner" in refused.stderr


def test_a_name_or_settings_serve_only_one_model():
    with pytest.raises(qm.QuasarmixError, match="has the name or the settings of level"):
        register_model(LevelModel())
