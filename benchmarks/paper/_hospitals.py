"""Section 3.1 and Appendix B: the two-level model."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import quasarmix as qm
from ._study import (
    ERROR_MODELS,
    PAPERS_MODELS,
    beside_printed,
    convergence_note,
    markdown,
    run_study,
    sensitivity_table,
    study_table,
    theta_priors,
)

#: Table 2's means and 95% intervals, in the order of `PAPERS_MODELS`.
TABLE_2 = {
    "β": [
        (0.376, -0.767, 1.519),
        (0.194, -0.303, 0.682),
        (0.186, -0.302, 0.668),
        (0.176, -0.305, 0.662),
    ],
    "ln A": [
        (2.078, 1.140, 2.941),
        (-1.589, -4.745, 0.374),
        (-1.232, -4.201, 0.437),
        (-0.969, -3.663, 0.592),
    ],
}
GENERATIVE_A = 0.722
TRUTH = {"β": 0.0, "ln A": np.log(GENERATIVE_A)}
#: What the paper adds to hospitals 1 to 3, in standard errors.
SHIFTS = (4, -5, 6)
HOSPITALS = np.genfromtxt(qm.example_path("hospitals.csv"), delimiter=",", names=True)
_fit_y_out = partial(qm.fit_hierarchical, HOSPITALS["y_out"], HOSPITALS["error"])


def table_2(replicates: int, seed: int) -> Iterator[str]:
    fits = {name: _fit_y_out(errors=name, draws=100_000, seed=seed) for name in PAPERS_MODELS}
    yield beside_printed("Table 2: the hospitals with three outliers", fits, TABLE_2)
    yield f"The maximum-likelihood α is {fits['gaussian-mixture'].alpha:.2f}."


def replicated(replicates: int, seed: int) -> Iterator[str]:
    models = ERROR_MODELS | {"mixture, uniform θ": theta_priors(len(HOSPITALS))["uniform"]}
    for case, shifts in (("three outliers", SHIFTS), ("no outliers", ())):
        study = run_study(partial(_simulate, shifts=shifts), models, TRUTH, replicates, seed)
        yield study_table(f"The hospital design, {case}", study, "mixture")


def appendix_b2(replicates: int, seed: int) -> Iterator[str]:
    fit = _fit_y_out(draws=20_000, seed=seed)
    yield sensitivity_table("Appendix B.2: the paper's data with outliers", fit, {"ln A": "A"})
    models, truth = theta_priors(len(HOSPITALS)), {"ln A": TRUTH["ln A"]}
    study = run_study(partial(_simulate, nu=4), models, truth, replicates // 4, seed)
    yield study_table("Appendix B.2: t₄ errors", study, next(iter(models)))


def appendix_b3(replicates: int, seed: int) -> Iterator[str]:
    studies = {
        (count, share): run_study(
            partial(_contaminate, count=count, share=share),
            theta_priors(count, means=[0.01]),
            {"β": 0.0, "ln A": 0.0},
            replicates // 4,
            seed,
        )
        for count, share in product((20, 50, 100), (0.1, 0.2, 0.3))
    }
    for quantity in TRUTH:
        rows = [
            [str(count), f"{share:.0%}"]
            + [f"{own.rmse:.2f} ({own.covered.mean():.0%})" for own in study[quantity].values()]
            for (count, share), study in studies.items()
        ]
        header = ["n", "outliers", *studies[20, 0.1][quantity]]
        yield markdown(f"Appendix B.3: RMSE (and coverage) of {quantity}", header, rows)
    yield convergence_note(studies.values())


def _simulate(rng: np.random.Generator, shifts: tuple[int, ...] = (), nu: int = 0) -> Any:
    error, count = HOSPITALS["error"], len(HOSPITALS)
    effects = rng.normal(0, GENERATIVE_A**0.5, count)
    noise = rng.standard_t(nu, count) if nu else rng.standard_normal(count)
    noise[: len(shifts)] += shifts
    return partial(qm.fit_hierarchical, effects + error * noise, error)


def _contaminate(rng: np.random.Generator, count: int, share: float) -> Any:
    """V = A = 1, with a share of the data replaced by draws from N(0, 20²)."""
    y, outliers = rng.normal(0, 2**0.5, count), round(share * count)
    y[:outliers] = rng.normal(0, 20, outliers)
    return partial(qm.fit_hierarchical, y, 1.0)
