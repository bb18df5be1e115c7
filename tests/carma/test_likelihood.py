"""The general filter and smoother on second-order processes, against dense matrices."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import quasarmix as qm
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.crosscheck.carma import CARMATarget
from quasarmix.models.carma.settings import CARMA20Settings, CARMA21Settings
from quasarmix.processes import LatentRequest
from quasarmix.processes.carma import CARMA21, MU_SD
from ..mixture.monte_carlo import STANDARD_ERRORS
from .oracles import PROCESSES, completed, covariance, matrix

RNG = np.random.default_rng(1)
# Seasons, and two epochs at one time.
TIMES = np.sort(np.r_[365 * RNG.integers(3, size=28) + RNG.uniform(0, 150, 28), 400, 400])
LC = qm.simulate_carma(TIMES, tau=150, tau_short=25, error=RNG.uniform(0.01, 0.03, 30), seed=1)
JITTER = 0.01
MU = 19.05
each_process = pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)


def setup(process, lc=LC, **options):
    """Return the settings, the problem, and sixteen equal draws."""
    kind = CARMA21Settings if "tau_perturb" in process else CARMA20Settings
    settings = kind(**{"errors": "gaussian"} | options)
    numbers = completed(process) | {"mu": MU, "jitter": JITTER, "theta": 0.2, "nu": 3.0}
    draws = {name: np.full(WIDE, numbers[name]) for name in settings.parameters}
    return settings, settings.process.problem(lc, settings), draws


def with_noise(process, inflation=1.0, lc=LC):
    return matrix(process, lc.time, lc.time) + np.diag(inflation * (lc.error**2 + JITTER**2))


def log_likelihood(problem, draws, inflation=1.0):
    """In the data's units, and with every constant."""
    ones = np.ones(WIDE)
    group = problem.new_group(problem.coordinates(draws), ones, ones, RNG)
    group.filter.inflation[:] = np.reshape(inflation, (-1, 1))
    constant = len(problem.curve.gap) * np.log(problem.scale * np.sqrt(2 * np.pi))
    return problem.log_likelihood(group)[0] - constant


@each_process
def test_the_likelihood_is_that_of_a_dense_matrix(process):
    _, problem, draws = setup(process)
    inflation = np.where(np.arange(30) % 7, 1.0, 1e4)
    dense = with_noise(process, inflation) + (MU_SD * problem.scale) ** 2
    expected = multivariate_normal.logpdf(LC.value - problem.centre, cov=dense)
    assert log_likelihood(problem, draws, inflation) == pytest.approx(expected, abs=1e-5)


@given(st.floats(0, 8), st.floats(-4, 8), st.floats(-5, 3))
def test_any_process_has_the_dense_likelihood(ln_tau, shape, ln_perturbation):
    tau = np.exp(ln_tau)
    process = {"sigma": 0.01, "tau": tau, "tau_perturb": np.exp(ln_perturbation)}
    if shape < 0:
        # A period must be at least two median gaps.
        radians = min(np.sinh(-shape), 3 * tau / np.median(np.diff(TIMES)))
        process["quality"] = np.hypot(1, radians) / 2
    else:
        process["tau_short"] = tau / np.exp(shape)
    _, problem, draws = setup(process)
    dense = with_noise(process) + (MU_SD * problem.scale) ** 2
    expected = multivariate_normal.logpdf(LC.value - problem.centre, cov=dense)
    assert log_likelihood(problem, draws) == pytest.approx(expected, rel=1e-7, abs=1e-4)


@pytest.mark.slow
@each_process
def test_the_derived_parameters_give_celerite2_the_same_likelihood(process):
    celerite2 = pytest.importorskip("celerite2")
    from celerite2.terms import RealTerm, SHOTerm, TermDiff

    settings, problem, draws = setup(process)
    derived = {name: each[0] for name, each in settings.process.derived(draws).items()}
    shape = {"w0": derived["celerite_w0"], "Q": derived["celerite_Q"], "eps": 1e-9}
    kernel = SHOTerm(S0=derived["celerite_S0"], **shape)
    if "tau_perturb" in process:
        rough = SHOTerm(S0=derived["celerite_S0"] * process["tau_perturb"] ** 2, **shape)
        kernel += TermDiff(rough)
    kernel += RealTerm(a=(MU_SD * problem.scale) ** 2, c=1e-20)
    peer = celerite2.GaussianProcess(kernel, t=LC.time, diag=LC.error**2 + JITTER**2)
    expected = peer.log_likelihood(LC.value - problem.centre)
    assert log_likelihood(problem, draws) == pytest.approx(expected, abs=1e-4)


@each_process
def test_the_derived_quantities_follow_from_the_covariance(process):
    draw = completed({"tau_perturb": 0.0} | process)
    derived = CARMA21.derived(draw)
    variance = covariance(process, np.zeros(1))[0]
    assert derived["rms"] == pytest.approx(variance**0.5)
    assert derived["sf_inf"] == pytest.approx((2 * variance) ** 0.5)

    lags = np.geomspace(0.1, 3000, 12)
    squared = 2 * (variance - covariance(process, lags))
    assert CARMA21.structure_function(draw, lags) ** 2 == pytest.approx(squared, rel=1e-5)
    # At low frequencies the spectrum is a walk's, and it integrates to the variance.
    assert CARMA21.power_spectrum(draw, 1e-12) == pytest.approx(
        2 * (draw["sigma"] * draw["tau"]) ** 2
    )
    total, _ = quad(
        lambda x: np.exp(x) * CARMA21.power_spectrum(draw, np.exp(x)), -25, 25, limit=500
    )
    assert total == pytest.approx(variance, rel=1e-5)

    # EzTao's equation is x″ + a₁x′ + a₂x = b₀w + b₁w′.
    omega = 0.07
    response = derived["eztao_b0"] + 1j * omega * derived["eztao_b1"]
    response /= derived["eztao_a2"] + 1j * omega * derived["eztao_a1"] - omega**2
    assert CARMA21.power_spectrum(draw, omega / (2 * np.pi)) == pytest.approx(
        2 * abs(response) ** 2
    )


@each_process
def test_the_response_peaks_where_the_covariance_falls_fastest(process):
    """Without a perturbation, the covariance's slope is minus a multiple of the response."""
    smooth = process | {"tau_perturb": 0.0}
    peak = CARMA21.derived(completed(smooth))["response_peak"]
    lags = peak * np.linspace(0.01, 2, 400)
    slope = np.gradient(covariance(smooth, lags), lags)
    assert lags[slope.argmin()] == pytest.approx(peak, rel=0.01)


@each_process
def test_simulations_have_the_covariance(process):
    times = np.array([30.0, 0.0, 0.5, 30.0, 200.0])
    draw = completed(process)
    paths = np.array([CARMA21.path(draw, times, RNG) for _ in range(3000)])
    differences = np.vstack([np.eye(5), np.eye(5)[2] - np.eye(5)[1], np.eye(5)[0] - np.eye(5)[4]])
    expected = np.diag(differences @ matrix(process, times, times) @ differences.T)
    found = np.mean((paths @ differences.T) ** 2, axis=0)
    assert found == pytest.approx(expected, rel=STANDARD_ERRORS * (2 / 3000) ** 0.5)
    assert paths[:, 0] == pytest.approx(paths[:, 3], abs=1e-6)


@each_process
@pytest.mark.parametrize("use_future", [False, True])
def test_each_epoch_is_predicted_as_a_dense_matrix_does(process, use_future):
    _, problem, draws = setup(process)
    (found,) = problem.predictions(draws, np.zeros(30), RNG, use_future=use_future)
    dense = with_noise(process)
    for epoch in range(30):
        known = np.arange(30) != epoch if use_future else np.arange(30) < epoch
        weights = np.linalg.solve(dense[np.ix_(known, known)], dense[known, epoch])
        residual = LC.value[epoch] - MU - weights @ (LC.value[known] - MU)
        variance = dense[epoch, epoch] - weights @ dense[known, epoch]
        assert found.scale * found.residual[epoch] == pytest.approx(residual, abs=1e-8)
        total = found.variance[epoch] + found.stated[epoch]
        assert found.scale**2 * total == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("name", ["smoothed", "two walks", "oscillating"])
def test_the_latent_curve_and_its_paths_are_the_conditional_normal(name):
    process = PROCESSES[name]
    _, problem, draws = setup(process)
    times = np.array([250.0, -40.0, 400.0, 255.0, 1000.0])
    request = LatentRequest(LC.time, times, draws=16, paths=2000)
    latent = problem.latent_curve(draws, np.zeros(30), request, RNG)

    cross = matrix(process, times, LC.time)
    gain = cross @ np.linalg.inv(with_noise(process))
    conditional = matrix(process, times, times) - gain @ cross.T
    assert latent.mean == pytest.approx(MU + gain @ (LC.value - MU), abs=1e-7)
    assert latent.sd == pytest.approx(np.diag(conditional) ** 0.5, rel=1e-5)
    whitened = np.linalg.solve(np.linalg.cholesky(conditional), (latent.paths - latent.mean).T)
    scatter = whitened @ whitened.T / 2000
    assert scatter == pytest.approx(np.eye(5), abs=STANDARD_ERRORS * (2 / 2000) ** 0.5)


def with_suspects():
    """Ten epochs, of which two neighbours are doubtful."""
    shifts = np.array([0, 0, 0, 0.09, 0.07, 0, 0, 0, 0, 0])
    return qm.LightCurve(LC.time[:10], LC.value[:10] + shifts, LC.error[:10])


def every_choice_of_outliers(process, lc, alpha, theta):
    choices = np.array(list(itertools.product([0, 1], repeat=len(lc))))
    latent = matrix(process, lc.time, lc.time)
    noise = lc.error**2 + JITTER**2
    log_weights = [
        multivariate_normal.logpdf(lc.value - MU, cov=latent + np.diag(alpha**z * noise))
        + np.where(z, np.log(theta), np.log1p(-theta)).sum()
        for z in choices
    ]
    return choices, np.array(log_weights)


@pytest.mark.parametrize("name", ["smoothed", "oscillating"])
def test_the_outliers_are_drawn_as_often_as_a_sum_over_all_choices_says(name):
    lc = with_suspects()
    _, problem, draws = setup(PROCESSES[name], lc, errors="gaussian-mixture")
    choices, log_weights = every_choice_of_outliers(PROCESSES[name], lc, 100.0, 0.2)
    expected = np.exp(log_weights - logsumexp(log_weights)) @ choices

    curve = problem.curve._replace(value=np.outer(lc.value - MU, np.ones(WIDE)) / problem.scale)
    totals = []
    for _ in range(40):
        group = problem.new_group(problem.coordinates(draws), draws["theta"], draws["theta"], RNG)
        problem.predict(curve, group, 30, False)
        total = np.zeros(len(lc))
        for _ in range(50):
            problem.predict(curve, group, 1, False)
            total += group.filter.outlier_probabilities.mean(axis=1)
        totals.append(total / 50)
    tolerance = STANDARD_ERRORS * np.std(totals, axis=0, ddof=1) / 40**0.5 + 1e-6
    assert (np.abs(np.mean(totals, axis=0) - expected) < tolerance).all()


@each_process
def test_the_cross_checks_own_likelihood_is_a_sum_over_all_choices(process):
    lc = with_suspects()
    in_errors = len(lc) * np.log(np.median(lc.error))
    _, log_weights = every_choice_of_outliers(process, lc, 100.0, 0.2)
    without_outliers = log_weights[0] - len(lc) * np.log(0.8)
    for errors, expected in (
        ("gaussian", without_outliers),
        ("gaussian-mixture", logsumexp(log_weights)),
    ):
        settings, _, draws = setup(process, lc, errors=errors)
        target = CARMATarget(lc, settings)
        found = target.log_likelihood(target.coordinates(draws)[:1], 4.0)[0] - in_errors
        assert found == pytest.approx(expected, abs=0.005)
