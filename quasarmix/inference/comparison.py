"""Which of several fits of one light curve forecasts it best.

Each fit is scored on the density that it gives to every epoch, knowing only the earlier ones.
Leave-one-out prediction interpolates between neighbours, which all processes do about equally well,
whereas a forecast has to know how the curve moves. The parameters were fitted to the same epochs,
and the penalty of WAIC (Watanabe 2010) allows for that. Over posterior draws, an epoch's score is

    ln mean p(yᵢ | earlier epochs, draw) − var ln p(yᵢ | earlier epochs, draw).
"""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import has_chains
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import label
from quasarmix.signals import nights_of
from .corrections import corrected_epochs
from .dataset import OneCurve
from .residuals import log_density
from .result import CurveFit, as_sampled
from .variability import evenly_thinned

if TYPE_CHECKING:
    from astropy.table import Table

# A long curve is scored with fewer draws, so that there are about this many densities.
_MOST_DRAWS = 1000
_FEWEST_DRAWS = 48
_DENSITIES = 2 * 10**6


def compare_fits(fits: Iterable[CurveFit] | Mapping[str, CurveFit]) -> "Table":
    """Rank fits of one light curve by how well they forecast each epoch from the earlier ones.

    The fits may differ in the process, the error model, the prior or the recipe. If any of them
    averages by night, all are scored on the first epoch of each night, which all can forecast.

    Parameters
    ----------
    fits
        Two or more results of `fit_drw`, `estimate_drw` or `fit_carma`, or a dict that names them.

    Returns
    -------
    astropy.table.Table
        A row for each fit, the best first. ``name`` is its key or a description, and ``index`` its
        place in `fits`. ``score`` is its summed ln density, less a ``penalty`` for its fitted
        parameters. ``difference`` is how far that is below the best, and ``difference_error`` is
        the standard error from its scatter over the epochs. A difference of less than about two
        errors, or of less than 3, does not decide. The fit's ``model`` and ``flags`` follow.

    Raises
    ------
    QuasarmixError
        If there are fewer than two fits, or they are not all of the same epochs.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_carma(np.arange(0, 2000, 8), tau=150, tau_short=25, error=0.01, seed=1)
    >>> table = compare_fits([qm.fit_drw(lc, seed=1), qm.fit_carma(lc, seed=1)])
    >>> table["model"].tolist(), bool(table["difference"][1] > 4 * table["difference_error"][1])
    (['carma20', 'drw'], True)
    """
    from astropy.table import Table

    listed = _checked(fits)
    names = list(map(str, fits)) if isinstance(fits, Mapping) else list(map(_description, listed))
    night = nights_of(listed[0].light_curve.time)
    by_night = any(fit.settings.nightly for fit in listed)
    scored = np.unique(night, return_index=True)[1] if by_night else np.arange(len(night))

    means, penalties = np.swapaxes([_forecasts(fit, scored, night) for fit in listed], 0, 1)
    scores = means - penalties
    differences = scores[scores.sum(axis=1).argmax()] - scores
    columns = {
        "name": names,
        "score": scores.sum(axis=1),
        "difference": differences.sum(axis=1),
        "difference_error": math.sqrt(len(scored)) * differences.std(axis=1),
        "penalty": penalties.sum(axis=1),
        "model": [model_of(fit.settings).name for fit in listed],
        "flags": [",".join(fit.flags) for fit in listed],
        "index": np.arange(len(listed)),
    }
    table = Table(columns, meta={"n_scored": len(scored)})
    for name in ("score", "difference", "difference_error", "penalty"):
        table[name].format = ".1f"
    return table[np.argsort(columns["difference"], kind="stable")]


def _checked(fits: Any) -> list[CurveFit]:
    listed = [fits]
    if isinstance(fits, Iterable):
        listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in listed:
        if not (isinstance(fit, CurveFit) and isinstance(fit._dataset, OneCurve)):
            raise QuasarmixError(
                "compare_fits takes fits of one band, from fit_drw, estimate_drw or fit_carma, "
                f"not a {type(fit).__name__}"
            )
    if len(listed) < 2:
        raise QuasarmixError(f"compare_fits needs a list of at least two fits, not {len(listed)}")

    first = listed[0].light_curve
    for number, fit in enumerate(listed):
        lc = fit.light_curve
        if not (np.array_equal(lc.time, first.time) and np.array_equal(lc.value, first.value)):
            raise QuasarmixError(
                "only fits of the same times and values can be compared, but those of fit "
                f"{number} ({label(lc)}, {len(lc)} epochs in {lc.unit}) differ from those of fit 0 "
                f"({label(first)}, {len(first)} epochs in {first.unit})"
            )
    return listed


def _description(fit: CurveFit) -> str:
    method = "" if has_chains(fit) else " estimate"
    return f"{fit.settings.process.label}{method}, {fit.settings.assumptions}"


def _forecasts(fit: CurveFit, scored: Ints, night: Ints) -> tuple[Floats, Floats]:
    """Return ln of the mean density of each `scored` epoch, and the variance of its ln density."""
    sampled = as_sampled(fit)
    lc = sampled.light_curve
    places = scored
    value = lc.value
    error = lc.error
    if fit.settings.nightly:
        # A night's first epoch is forecast as a night would be that had no other.
        places = night[scored]
        value, error = corrected_epochs(fit.light_curve, night, fit.settings)
    problem = sampled._dataset.problem(sampled.settings)
    extra_residual = (value[scored] - lc.value[places]) / problem.scale
    extra_variance = (error[scored] / problem.scale) ** 2 - (lc.error[places] / problem.scale) ** 2

    count = min(max(_DENSITIES // len(lc), _FEWEST_DRAWS), _MOST_DRAWS)
    draws = evenly_thinned(fit.posterior, count)
    law = fit.settings.law(len(lc))
    rng = random_stream(fit.settings.seed, "forecasts")
    densities = np.empty((len(scored), len(draws["tau"])))
    for some in problem.predictions(draws, sampled.outlier_probability, rng, use_future=False):
        of_scored = some._replace(
            residual=some.residual[places] + extra_residual[:, None],
            variance=some.variance[places],
            stated=some.stated[places] + extra_variance[:, None],
            scale=problem.scale,
        )
        densities[:, some.span] = log_density(law, draws, of_scored)

    ln_mean = np.logaddexp.reduce(densities, axis=1) - math.log(densities.shape[1])
    return ln_mean, densities.var(axis=1, ddof=1)
