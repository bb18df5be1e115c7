"""Published and exact values on real data."""

import numpy as np
import pytest

import quasarmix as qm

# Tak, Ellis & Ghosh (2019), Table 4: μ, then the mean and 95% interval of ln σ and of ln τ.
TABLE_4 = {
    "gaussian": (17.699, (-3.418, -3.579, -3.254), (4.785, 4.134, 5.838)),
    "student-t": (17.751, (-4.220, -4.481, -3.963), (6.567, 5.320, 9.105)),
    "gaussian-mixture": (17.739, (-4.068, -4.299, -3.829), (6.215, 5.084, 8.575)),
    "mixture": (17.729, (-3.939, -4.193, -3.683), (5.937, 4.879, 8.122)),
}


@pytest.mark.parametrize("errors", TABLE_4)
def test_table_4(macho, errors):
    mu, ln_sigma, ln_tau = TABLE_4[errors]
    posterior = qm.fit_drw(macho, errors=errors, draws=15_000, seed=1).posterior
    assert posterior["mu"].mean() == pytest.approx(mu, abs=0.02)
    for name, printed, tolerance in (("sigma", ln_sigma, 0.02), ("tau", ln_tau, 0.06)):
        draws = np.log(posterior[name])
        assert draws.mean() == pytest.approx(printed[0], abs=tolerance)
        assert [(draws < end).mean() for end in printed[1:]] == pytest.approx(
            [0.025, 0.975], abs=0.008
        )


def test_the_seven_outliers(macho):
    fit = qm.fit_drw(macho, draws=4000, seed=1)
    assert len(macho) == 242
    outliers = np.flatnonzero(fit.outlier_probability > 0.3)
    assert (outliers + 1).tolist() == [155, 163, 189, 191, 199, 200, 217]
    expected = [0.36, 0.91, 0.83, 1.00, 0.44, 1.00, 0.66]
    assert fit.outlier_probability[outliers] == pytest.approx(expected, abs=0.04)
    assert fit.posterior["theta"].mean() == pytest.approx(0.028, abs=0.002)
    assert fit.posterior["nu"].mean() == pytest.approx(1.20, abs=0.03)


@pytest.mark.parametrize("seed", range(1, 6))
def test_both_modes_get_their_weight(two_modes, seed):
    fit = qm.fit_drw(two_modes, errors="gaussian", seed=seed)
    assert (fit.derived["rms"] < 0.005).mean() == pytest.approx(0.404, abs=0.05)
    assert np.log(fit.posterior["tau"]).mean() == pytest.approx(4.00, abs=0.3)
    assert "prior_dominated" in fit.flags
