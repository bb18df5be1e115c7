"""Section 3.2 and Appendix C: the damped random walk of MACHO 70.11469.82."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import quasarmix as qm
from ._study import (
    ERROR_MODELS,
    PAPERS_MODELS,
    beside_printed,
    run_study,
    sensitivity_table,
    study_table,
    theta_priors,
)

#: Table 4's means and 95% intervals, in the order of `PAPERS_MODELS`.
TABLE_4 = {
    "μ": [
        (17.699, 17.528, 17.882),
        (17.751, 17.241, 18.361),
        (17.739, 17.309, 18.255),
        (17.729, 17.359, 18.166),
    ],
    "ln σ": [
        (-3.418, -3.579, -3.254),
        (-4.220, -4.481, -3.963),
        (-4.068, -4.299, -3.829),
        (-3.939, -4.193, -3.683),
    ],
    "ln τ": [
        (4.785, 4.134, 5.838),
        (6.567, 5.320, 9.105),
        (6.215, 5.084, 8.575),
        (5.937, 4.879, 8.122),
    ],
}
GENERATIVE = {"mu": 17.667, "sigma": 0.018, "tau": 284.066}
TRUTH = {"ln σ": np.log(GENERATIVE["sigma"]), "ln τ": np.log(GENERATIVE["tau"])}
#: The paper's seven outliers, 0-based.
OUTLIERS = np.array([155, 163, 189, 191, 199, 200, 217]) - 1


def table_4(macho: qm.LightCurve, replicates: int, seed: int) -> Iterator[str]:
    fits = {name: qm.fit_drw(macho, errors=name, draws=25_000, seed=seed) for name in PAPERS_MODELS}
    yield beside_printed("Table 4: MACHO 70.11469.82", fits, TABLE_4)
    epochs = np.flatnonzero(fits["mixture"].outlier_probability > 0.3) + 1
    yield f"The outlier probability exceeds 0.3 at epochs {', '.join(map(str, epochs))}."


def table_3(macho: qm.LightCurve, replicates: int, seed: int) -> Iterator[str]:
    shifts, truth = _outlier_shifts(macho, seed), {"μ": GENERATIVE["mu"]} | TRUTH
    sizes = ", ".join(f"{size:+.1f}" for size in shifts / macho.error[OUTLIERS])
    yield f"The seven outliers lie {sizes} standard errors from the latent curve."
    for case, planted in (("seven outliers", shifts), ("no outliers", None)):
        simulate = partial(_simulate, macho=macho, shifts=planted)
        study = run_study(simulate, ERROR_MODELS, truth, replicates, seed)
        yield study_table(f"Table 3's design, {case}", study, "mixture")


def appendix_c2(macho: qm.LightCurve, replicates: int, seed: int) -> Iterator[str]:
    fit, logarithms = qm.fit_drw(macho, draws=5000, seed=seed), {"ln σ": "sigma", "ln τ": "tau"}
    yield sensitivity_table("Appendix C.2: the observed curve", fit, logarithms)
    models = theta_priors(len(macho))
    cases = {"seven outliers": {"shifts": _outlier_shifts(macho, seed)}, "t₄ errors": {"nu": 4}}
    for case, errors in cases.items():
        simulate = partial(_simulate, macho=macho, **errors)
        study = run_study(simulate, models, TRUTH, replicates // 4, seed)
        yield study_table(f"Appendix C.2: {case}", study, next(iter(models)))


def _outlier_shifts(macho: qm.LightCurve, seed: int) -> np.ndarray:
    """How far the seven lie from the curve that a Gaussian fit of the other epochs predicts."""
    others = (np.delete(column, OUTLIERS) for column in (macho.time, macho.value, macho.error))
    fit = qm.fit_drw(qm.LightCurve(*others), errors="gaussian", seed=seed)
    return macho.value[OUTLIERS] - fit.predict(macho.time[OUTLIERS], draws=2000).mean


def _simulate(
    rng: np.random.Generator, macho: qm.LightCurve, shifts: np.ndarray | None = None, nu: int = 0
) -> Any:
    seed = int(rng.integers(2**32))
    latent = qm.simulate_drw(macho.time, **GENERATIVE, error=1e-12, seed=seed).value
    count = len(macho)
    noise = macho.error * (rng.standard_t(nu, count) if nu else rng.standard_normal(count))
    if shifts is not None:
        noise[OUTLIERS] = shifts
    return partial(qm.fit_drw, qm.LightCurve(macho.time, latent + noise, macho.error))
