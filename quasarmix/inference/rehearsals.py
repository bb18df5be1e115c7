"""The parts of a fit that can be compiled side by side, each run on a tiny simulated curve.

The process that directs a batch imports this module, so kernels are imported only in functions.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.ahead import Rehearsal
from quasarmix.core.records import Job, JobCurves
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import Peak

TINY_TIMES = 58_000.0 + 30.0 * np.arange(40)


def tiny_curve() -> LightCurve:
    from quasarmix.processes.drw import simulate_drw

    return simulate_drw(TINY_TIMES, seed=0)


def brief(settings: Any) -> Any:
    """Return settings that need the same kernels, but run them for as short a time as possible."""
    return replace(settings, chains=4, draws=50, thin=1, warmup=None, min_epochs=2)


def rehearse_sampler(dataset_type: Any, curves: JobCurves, settings: Any) -> None:
    """Sample without the evidence, which a fit weighs first only to find where to start."""
    problem = dataset_type.of(curves, settings).problem(settings)
    peak = Peak(ln_sigma=-2.0, ln_tau=5.0, ln_white_rms=0.0)
    problem.sampler(settings, peak, random_stream(0)).sample(1)


def rehearse_evidence() -> None:
    from quasarmix.processes import Curve, gaps_of
    from quasarmix.signals import likelihood_lost, weigh_evidence

    lc = tiny_curve()
    curve = Curve(gaps_of(lc.time), (lc.value - lc.value.mean()) / lc.error, np.ones(len(lc)))
    # A fit asks for this only where the prior pulls hard.
    likelihood_lost(weigh_evidence(curve), np.zeros(4), np.ones(4))


def rehearse_searches() -> None:
    from quasarmix.signals import departures_of

    lc = tiny_curve()
    departures_of(lc, [lc])


def rehearse_diagnostics() -> None:
    from quasarmix.core.diagnostics import convergence

    convergence(random_stream(0).normal(size=(4, 50)))


def rehearse_fit(curves: JobCurves, settings: Any) -> None:
    """Fit and record, which compiles whatever the other rehearsals have left."""
    model = model_of(settings)
    model.to_record(model.fit(Job("", "", curves), settings, random_stream(0)))


#: What an estimate needs as much as a fit with chains does.
WITHOUT_CHAINS = (
    Rehearsal("the searches for periods and flares", rehearse_searches),
    Rehearsal("the evidence", rehearse_evidence),
)
