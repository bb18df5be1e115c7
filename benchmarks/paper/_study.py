"""Fitting several models to many simulated data sets, and tabulating how they do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

import quasarmix as qm

PAPERS_MODELS = ("gaussian", "student-t", "gaussian-mixture", "mixture")
ERROR_MODELS = {errors: {"errors": errors} for errors in (*PAPERS_MODELS, "laplace-mixture")}
#: Each quantity that the paper reports, from a fit's posterior.
QUANTITIES = {
    "β": lambda posterior: posterior["beta"],
    "ln A": lambda posterior: np.log(posterior["A"]),
    "μ": lambda posterior: posterior["mu"],
    "ln σ": lambda posterior: np.log(posterior["sigma"]),
    "ln τ": lambda posterior: np.log(posterior["tau"]),
}
_DRAWS = 500


class Outcome(NamedTuple):
    """One model's results for one quantity, with a value per replicate."""

    error: np.ndarray  # of the posterior mean
    covered: np.ndarray  # by the central 95% interval
    converged: np.ndarray

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))

    @property
    def bias(self) -> str:
        return f"{self.error.mean():+.3f} ± {self.error.std(ddof=1) / len(self.error) ** 0.5:.3f}"

    def mse_ratio(self, reference: "Outcome") -> str:
        """The ratio, with the delta method's standard error for paired replicates."""
        own, other = self.error**2, reference.error**2
        ratio = own.mean() / other.mean()
        spread = np.std(own - ratio * other, ddof=1) / other.mean() / len(own) ** 0.5
        return "1" if self is reference else f"{ratio:.2f} ± {spread:.2f}"


def theta_priors(count: int, means: Sequence[float] = (0.01, 0.05, 0.1)) -> dict[str, Any]:
    """The appendices' models, from the default to Student's t, as options of a fit."""
    priors = {
        f"k = {name}, m = {m}": qm.OutlierPrior(k=k, m=m)
        for name, k in (("n", count), ("n/5", count / 5))
        for m in means
    }
    priors["uniform"] = qm.OutlierPrior(k=2, m=0.5)
    models = {name: {"outlier_prior": prior} for name, prior in priors.items()}
    return models | {"student-t": ERROR_MODELS["student-t"]}


def run_study(
    simulate: Callable[[np.random.Generator], Callable[..., Any]],
    models: Mapping[str, Mapping[str, Any]],
    truth: Mapping[str, float],
    replicates: int,
    seed: int,
) -> dict[str, dict[str, Outcome]]:
    """Return the outcomes by quantity and model; `simulate` returns a fitter of one data set."""
    results: Any = {quantity: {name: [] for name in models} for quantity in truth}
    for replicate in tqdm(range(replicates), leave=False, disable=None):
        rng = np.random.default_rng([seed, replicate])
        fit_data = simulate(rng)
        for name, options in models.items():
            fit = fit_data(**options, draws=_DRAWS, seed=int(rng.integers(2**32)))
            for quantity, value in truth.items():
                mean, lower, upper = mean_and_interval(fit, quantity)
                result = mean - value, lower <= value <= upper, "not_converged" not in fit.flags
                results[quantity][name].append(result)
    return {
        quantity: {name: Outcome(*np.transpose(rows)) for name, rows in by_model.items()}
        for quantity, by_model in results.items()
    }


def mean_and_interval(fit: Any, quantity: str) -> tuple[float, float, float]:
    draws = QUANTITIES[quantity](fit.posterior)
    return draws.mean(), *np.quantile(draws, [0.025, 0.975])


def study_table(title: str, study: Mapping[str, Mapping[str, Outcome]], reference: str) -> str:
    """Bias, RMSE, MSE over that of `reference`, and coverage."""
    rows = [
        [
            quantity,
            name,
            own.bias,
            f"{own.rmse:.3f}",
            own.mse_ratio(by_model[reference]),
            f"{own.covered.mean():.0%}",
        ]
        for quantity, by_model in study.items()
        for name, own in by_model.items()
    ]
    table = markdown(title, ["", "model", "bias", "RMSE", "MSE ratio", "coverage"], rows)
    return f"{table}\n\n{convergence_note([study])}"


def convergence_note(studies: Iterable[Mapping[str, Mapping[str, Outcome]]]) -> str:
    outcomes = [own for study in studies for own in next(iter(study.values())).values()]
    converged = np.concatenate([own.converged for own in outcomes])
    return (
        f"{len(outcomes[0].error)} replicates; {np.sum(converged == 0)} of {len(converged)} fits "
        "were flagged not_converged, and are included."
    )


def beside_printed(title: str, fits: Mapping[str, Any], printed: Mapping[str, Any]) -> str:
    """Posterior means and 95% intervals next to the paper's."""

    def cells(mean: float, lower: float, upper: float) -> tuple[str, str]:
        return f"{mean:.3f}", f"{lower:.3f} to {upper:.3f}"

    rows = []
    for quantity, by_model in printed.items():
        for (name, fit), numbers in zip(fits.items(), by_model, strict=True):
            ours, theirs = cells(*mean_and_interval(fit, quantity)), cells(*numbers)
            rows.append([quantity, name, ours[0], theirs[0], ours[1], theirs[1]])
    return markdown(title, ["", "errors", "mean", "paper", "95% interval", "paper"], rows)


def sensitivity_table(title: str, fit: Any, logarithms: Mapping[str, str]) -> str:
    """`prior_sensitivity`, with the medians and 68% intervals of some parameters' logarithms."""

    def cell(row: Any, name: str) -> str:
        middle, lower, upper = np.log([row[name], row[f"{name}_lo"], row[f"{name}_hi"]])
        return f"{middle:.2f} ({lower:.2f} to {upper:.2f})"

    rows = [
        [
            row["prior"],
            *(cell(row, name) for name in logarithms.values()),
            f"{np.nan_to_num(row['theta'], nan=1.0):.3f}",
        ]
        for row in qm.prior_sensitivity(fit)
    ]
    return markdown(title, ["prior", *logarithms, "θ"], rows)


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]]
    return "\n".join([f"### {title}", "", *lines])
