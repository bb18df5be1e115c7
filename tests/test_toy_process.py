"""A whole second process in one file, which goes through the pipeline with no other change.

It is also the example that CONTRIBUTING.md points to. Dense matrices and a grid keep it short.
"""

import json
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt
from scipy.special import softmax
from scipy.stats import multivariate_normal

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.fit import Parameter
from quasarmix.core.registry import register_model
from quasarmix.inference import CurveSettings, ProcessModel
from quasarmix.processes import (
    EpochPredictions,
    LatentCurve,
    Problem,
    Process,
    Sampler,
    centre_and_scatter,
    standard_curve,
)


@dataclass(frozen=True)
class FlatPrior:
    """Flat in ln σ and ln τ."""

    name: ClassVar[str] = "survey"
    longest_tau: float = 3000.0


def covariance(sigma, tau, lag):
    """The Matérn-3/2 covariance, with the variance σ²τ/2 that a random walk has."""
    x = np.sqrt(3) * np.abs(lag) / tau
    return sigma**2 * tau / 2 * (1 + x) * np.exp(-x)


class Matern(Process):
    label = "Matérn"
    priors: ClassVar = {"survey": FlatPrior}

    def parameters(self, unit):
        return [
            Parameter("mu", "μ", unit, False, "median"),
            Parameter("sigma", "σ", f"{unit}/√day", True, "variability"),
            Parameter("tau", "τ", "days", True, "timescale"),
        ]

    def structure_function(self, draws, lag):
        sigma = draws["sigma"]
        tau = draws["tau"]
        return np.sqrt(2 * (covariance(sigma, tau, 0) - covariance(sigma, tau, lag)))

    def power_spectrum(self, draws, frequency):
        rate = np.sqrt(3) / draws["tau"]
        variance = covariance(draws["sigma"], draws["tau"], 0)
        return 8 * variance * rate**3 / (rate**2 + (2 * np.pi * frequency) ** 2) ** 2

    def path(self, draw, days, rng):
        matrix = covariance(draw["sigma"], draw["tau"], days[:, None] - days)
        return rng.multivariate_normal(np.zeros(len(days)), matrix, method="eigh")

    def problem(self, lc, settings):
        centre, scale = centre_and_scatter(lc)
        return MaternProblem(standard_curve(lc, centre, scale), centre, scale, lc.time)


@dataclass(frozen=True, eq=False)
class MaternProblem(Problem):
    time: np.ndarray

    def matrix(self, sigma, tau):
        lag = self.time[:, None] - self.time
        return covariance(sigma / self.scale, tau, lag) + np.diag(self.curve.variance)

    def sampler(self, settings, peak, rng):
        return GridSampler(self, settings, rng)

    def latent_curve(self, posterior, outlier_probability, request, rng):
        sigma = np.median(posterior["sigma"])
        tau = np.median(posterior["tau"])
        cross = covariance(sigma / self.scale, tau, request.times[:, None] - request.epochs)
        gain = cross @ np.linalg.inv(self.matrix(sigma, tau))
        variance = covariance(sigma / self.scale, tau, 0) - (gain * cross).sum(axis=1)
        mean = self.centre + self.scale * gain @ self.curve.value
        return LatentCurve(mean, self.scale * np.sqrt(variance), np.empty((0, len(mean))))

    def residuals(self, posterior, outlier_probability, rng):
        matrix = self.matrix(np.median(posterior["sigma"]), np.median(posterior["tau"]))
        return np.linalg.solve(np.linalg.cholesky(matrix), self.curve.value)

    def predictions(self, posterior, outlier_probability, rng, *, use_future):
        stated = self.curve.variance[:, None]
        pairs = zip(posterior["sigma"].flat, posterior["tau"].flat, strict=True)
        for draw, (sigma, tau) in enumerate(pairs):
            matrix = self.matrix(sigma, tau)
            # A row of either matrix is an epoch less its prediction, up to a factor.
            rows = np.linalg.inv(matrix if use_future else np.linalg.cholesky(matrix))
            rows /= np.diag(rows)[:, None]
            residual = rows @ self.curve.value[:, None]
            variance = np.diag(rows @ matrix @ rows.T)[:, None] - stated
            yield EpochPredictions(slice(draw, draw + 1), residual, variance, stated, self.scale)


class GridSampler(Sampler):
    """Independent draws from a grid of rms and τ, with Gaussian errors and μ at the median."""

    def __init__(self, problem, settings, rng):
        self.problem = problem
        self.rng = rng
        self.shape = (settings.chains, settings.draws)
        taus = np.geomspace(10, settings.prior.longest_tau, 25)
        tau, rms = np.meshgrid(taus, problem.scale * np.geomspace(0.3, 5, 15))
        self.tau = tau.ravel()
        self.sigma = (rms * np.sqrt(2 / tau)).ravel()
        log_likelihood = [
            multivariate_normal.logpdf(problem.curve.value, cov=problem.matrix(sigma, tau))
            for sigma, tau in zip(self.sigma, self.tau, strict=True)
        ]
        self.weight = softmax(log_likelihood)

    def sample(self, thin):
        chosen = self.rng.choice(len(self.weight), self.shape, p=self.weight)
        mu = np.full(self.shape, self.problem.centre)
        return {"mu": mu, "sigma": self.sigma[chosen], "tau": self.tau[chosen]}

    def doubled(self, thin):
        return self.sample(thin)

    def outlier_probability(self):
        return np.zeros(len(self.problem.time))


@dataclass(frozen=True, kw_only=True)
class MaternSettings(CurveSettings):
    process = Matern()

    errors: str = "gaussian"
    prior: FlatPrior = field(default_factory=FlatPrior)


class MaternModel(ProcessModel):
    name = "matern"
    subject = "Matérn fit"
    settings_type = MaternSettings


register_model(MaternModel())

TAU = 200.0
OPTIONS = {"model": "matern", "errors": "gaussian", "seed": 1, "workers": 1, "progress": False}


def smooth_curve():
    """Two epochs in each of 40 nights."""
    time = 58000 + np.repeat(np.arange(40) * 50.0, 2) + np.tile([0, 0.01], 40)
    matrix = covariance(0.03, TAU, time[:, None] - time) + 0.02**2 * np.eye(len(time))
    value = np.random.default_rng(1).multivariate_normal(np.full(len(time), 19), matrix)
    return qm.LightCurve(time, value, 0.02, object_id="smooth", band="g", redshift=1.0)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    short = qm.LightCurve([1, 2], [19, 19], 0.1, object_id="short")
    output = tmp_path_factory.mktemp("matern") / "run.h5"
    inputs = [smooth_curve(), short]
    with qm.fit_batch(inputs, output, nightly=True, jitter=False, **OPTIONS) as archive:
        assert archive.model == "matern"
        assert archive.summary["status"].tolist() == ["ok", "too_few_points"]
        return archive["smooth"]


def test_it_is_corrected_sampled_judged_and_stored(fit):
    row = fit.summary()
    assert row["tau_lo"] / 1.5 < TAU < 1.5 * row["tau_hi"]
    assert row["tau_rest"] == row["tau"] / 2
    assert row["evidence_constant"] > 100
    assert "not_variable" not in fit.flags
    assert (row["n_used"], len(fit.residuals().time)) == (80, 40)
    assert "Evidence" in repr(fit)


def test_it_predicts_and_is_refitted(fit):
    lc = fit.light_curve
    assert fit.predict(lc.time).mean == pytest.approx(lc.value, abs=0.08)
    shorter = fit._refit(prior=FlatPrior(longest_tau=50))
    assert shorter.posterior["tau"].max() <= 50.001


def test_its_plots_show_its_own_structure_function(fit):
    (panel,) = qm.plots.structure_function(fit).axes
    (line,) = (line for line in panel.lines if line.get_gid() == "model")
    lag, rms = np.log(line.get_xydata()[:2].T)
    # A random walk's slope is at most 1/2.
    assert np.diff(rms) / np.diff(lag) > 0.7
    assert "Matérn" in [text.get_text() for text in panel.get_legend().texts]
    assert len(fit.plot().axes) >= 6
    plt.close("all")


def test_the_command_line_chooses_it(tmp_path):
    lc = smooth_curve()
    file = tmp_path / "smooth.csv"
    columns = np.c_[lc.time, lc.value, lc.error]
    np.savetxt(file, columns, delimiter=",", header="mjd,mag,magerr", comments="")
    arguments = ["fit", str(file), "--model", "matern", "--json", "--seed", "1"]
    result = CliRunner().invoke(main, [*arguments, "--set-prior", "longest_tau=40"])
    assert json.loads(result.stdout)["tau_hi"] <= 40.001
    refused = CliRunner().invoke(main, [*arguments, "--method", "map"])
    assert "this model needs chains" in refused.stderr
