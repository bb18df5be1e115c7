"""What ``quasarmix compile`` and ``quasarmix demo`` compile, as tiny uses of each feature."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import quasarmix as qm
from quasarmix.core.choice import choose
from quasarmix.core.compiled.ahead import Rehearsal
from quasarmix.inference import TINY_TIMES, tiny_curve

_BRIEF: dict[str, Any] = {"draws": 50, "thin": 1, "seed": 0}
# A prior on θ that is too narrow for single precision.
_NEEDS_DOUBLE: dict[str, Any] = {"outlier_prior": qm.OutlierPrior(k=1e6, m=0.01)}
# Errors so small beside the variations that the evidence and the likelihoods need double precision.
_PRECISE: dict[str, Any] = {"error": 1e-9, "seed": 0}
_FEWEST_CHECK_STEPS = 170


def for_demo() -> list[Rehearsal]:
    sampler, searches, *others = _of_model(recipe="survey")
    return [
        sampler,
        searches,
        _quietly("the population fit", _fit_population),
        *others,
        _quietly("the population's likelihoods", _tabulate_likelihoods),
        _quietly("the classifier's traits", _measure_traits),
        _quietly("prediction", _predict),
    ]


def for_everything() -> list[Rehearsal]:
    """Return the rehearsals of all features, with those that wait for no other kernel first."""
    return [
        _of_model(model="joint")[0],
        _of_model(model="joint", **_NEEDS_DOUBLE)[0]._replace(
            subject="the joint sampler in double precision"
        ),
        _of_model(**_NEEDS_DOUBLE)[0]._replace(subject="the sampler in double precision"),
        _quietly("the hierarchical model", _fit_hierarchical),
        _of_model(method="map")[0],
        _of_model(model="carma21")[0]._replace(subject="the second-order sampler"),
        _of_model(model="lags")[0],
        *for_demo(),
        _quietly("the cross-check", _cross_check),
        _quietly("the checks of second-order fits", _check_second_order),
        _quietly("the checks of lags", _check_lags),
        _quietly("the remaining features", _use_the_rest),
    ]


def _of_model(**options: Any) -> list[Rehearsal]:
    choice = choose(options)
    return choice.model.rehearsals(choice.settings)


def _quietly(subject: str, work: Callable[[], object]) -> Rehearsal:
    return Rehearsal(subject, partial(_without_warnings, work))


def _without_warnings(work: Callable[[], object]) -> None:
    """Such short runs on such little data earn warnings, which are not about the user's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        work()


def _joint_curves() -> Any:
    return qm.simulate_joint(dict.fromkeys("gr", TINY_TIMES), seed=0)


def _fit_hierarchical() -> None:
    qm.fit_hierarchical(np.sin(np.arange(12)), np.full(12, 0.3), **_BRIEF)


def _fit_population() -> None:
    from quasarmix.models.population import rehearse_population

    rehearse_population()


def _tabulate_likelihoods() -> None:
    from quasarmix.models.population import rehearse_likelihoods

    rehearse_likelihoods(qm.fit_drw(tiny_curve(), **_BRIEF))


def _measure_traits() -> None:
    from quasarmix.signals import traits_of

    traits_of(tiny_curve())


def _predict() -> None:
    fit = qm.fit_drw(tiny_curve(), recipe="survey", **_BRIEF)
    fit.predict(TINY_TIMES + 1, draws=4, paths=1)
    fit.residuals()


def _cross_check() -> None:
    from quasarmix.models.population import rehearse_population

    fits = [qm.fit_drw(tiny_curve(), **_BRIEF), qm.fit_joint(_joint_curves(), **_BRIEF)]
    for fit in [*fits, rehearse_population()]:
        qm.cross_check(fit, seed=0, progress=False, ess=1, max_steps=_FEWEST_CHECK_STEPS)


def _check_second_order() -> None:
    fit = qm.fit_carma(tiny_curve(), order=(2, 1), **_BRIEF)
    qm.cross_check(fit, seed=0, progress=False, ess=1, max_steps=_FEWEST_CHECK_STEPS)


def _check_lags() -> None:
    curves = qm.simulate_lags(dict.fromkeys("gr", TINY_TIMES), lag=30, seed=0)
    fit = qm.fit_lags(curves, progress=False, **_BRIEF)
    fit.predict(TINY_TIMES + 1, draws=4, paths=1)
    qm.cross_check(fit, seed=0, progress=False, ess=1, max_steps=_FEWEST_CHECK_STEPS)


def _use_the_rest() -> None:
    from quasarmix.inference import leave_one_out_log_likelihood
    from quasarmix.models.population import rehearse_likelihoods

    lc = tiny_curve()
    precise = qm.simulate_drw(TINY_TIMES, **_PRECISE)
    fits = [qm.fit_drw(precise, **_BRIEF)]
    for options in ({}, {"recipe": "survey"}, {"errors": "gaussian"}, _NEEDS_DOUBLE):
        fits.append(qm.estimate_drw(lc, **options))
        fits.append(qm.fit_drw(lc, **_BRIEF, **options))
        fits.append(qm.fit_joint(_joint_curves(), **_BRIEF, **options))
    for fit in fits:
        fit.predict(TINY_TIMES + 1, draws=4, paths=1)
        fit.residuals()

    # The kernels that follow a fit have one form for a single curve, and one for several.
    for fit in (qm.fit_drw(lc, **_BRIEF), qm.fit_joint(_joint_curves(), **_BRIEF)):
        leave_one_out_log_likelihood(fit)
        rehearse_likelihoods(fit)
    rehearse_likelihoods(qm.fit_drw(precise, **_BRIEF))
    precise_bands = qm.simulate_joint(dict.fromkeys("gr", TINY_TIMES), **_PRECISE)
    rehearse_likelihoods(qm.fit_joint(precise_bands, **_BRIEF))
