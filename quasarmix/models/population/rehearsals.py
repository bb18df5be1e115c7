"""The two halves of a population fit on tiny inputs, so that they can be compiled side by side."""

import numpy as np

from quasarmix.core.chains import random_stream
from quasarmix.inference import CurveFit
from quasarmix.models.hierarchical import checked_measurements
from .fit import fit_sample
from .resampling import StoredCurve
from .result import PopulationFit
from .sample import CurveArrays, PopulationSample
from .settings import PopulationSettings
from .shared_outliers import outlier_log_likelihood
from .surface import TABLE_SHAPE, tabulate_likelihood

_CURVES = 8


def rehearse_likelihoods(fit: CurveFit) -> None:
    curve = StoredCurve.of(fit)
    outlier_log_likelihood(curve, seed=0)
    tabulate_likelihood(curve, {}, seed=0)


def rehearse_population() -> PopulationFit:
    """Fit made-up normal likelihoods, which need no fit of a light curve."""
    estimate = random_stream(0).normal([-4.0, 5.0], 0.3, size=(_CURVES, 2))
    ln_sigma, ln_tau = estimate.T
    # Over a lag of one day the amplitude is σ.
    box = np.column_stack([ln_tau - 1, ln_tau + 1, ln_sigma - 1, ln_sigma + 1, np.ones(_CURVES)])
    rows, columns = (np.linspace(-5, 5, count) for count in TABLE_SHAPE)
    table = -0.5 * np.add.outer(rows**2, columns**2)
    tables = np.tile(table, (_CURVES, 1, 1)).astype(np.float32)

    curves = CurveArrays(
        box=box,
        log_likelihood=tables,
        half_excess=np.zeros(tables.shape, np.float16),
        estimate=estimate,
        alone=estimate,
        frame_shift=np.zeros((_CURVES, 2)),
        covariate_errors=np.zeros((_CURVES, 0)),
    )
    measurements = checked_measurements(ln_sigma, np.full(_CURVES, 0.2), None, None)
    sample = PopulationSample("sigma", measurements, np.full(_CURVES, "g"), curves)
    return fit_sample(
        sample, PopulationSettings(draws=10, thin=1, warmup=5, seed=0), progress=False
    )
