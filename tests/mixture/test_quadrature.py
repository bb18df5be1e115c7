"""The laws of α, and the nodes that are summed over, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from quasarmix.mixture import RobustSettings, fine_alpha_nodes
from quasarmix.mixture.quadrature import log_alpha_constant, log_alpha_prior

T_LAW = RobustSettings(errors="mixture").law(100)
LAPLACE_LAW = RobustSettings(errors="laplace-mixture").law(100)


@pytest.mark.parametrize(
    ("law", "nu", "expected"),
    [
        (T_LAW, 1.0, stats.invgamma(0.5, scale=0.5)),
        (T_LAW, 40.0, stats.invgamma(20, scale=20)),
        (LAPLACE_LAW, np.nan, stats.expon(scale=100)),
    ],
)
def test_the_density_of_ln_alpha(law, nu, expected):
    ln_alpha = np.linspace(-3, 8, 12)
    alpha = np.exp(ln_alpha)
    constant = log_alpha_constant(law, nu)
    log_density = log_alpha_prior(law, nu, ln_alpha, alpha, constant, lifted=False)
    np.testing.assert_allclose(log_density, expected.logpdf(alpha) + ln_alpha, atol=1e-12)


@pytest.mark.parametrize("residual", [0.0, 3.0, 100.0])
@pytest.mark.parametrize("nu", [1.0, 4.0, 40.0])
def test_normals_at_the_fine_nodes_add_up_to_students_t(nu, residual):
    alpha, log_mass = fine_alpha_nodes(T_LAW, nu, max(residual**2, 1.0))
    density = np.exp(log_mass) @ stats.norm.pdf(residual, scale=np.sqrt(alpha))
    assert np.log(density) == pytest.approx(stats.t.logpdf(residual, nu), abs=1e-5)
