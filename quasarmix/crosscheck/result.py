"""The outcome of a cross-check, and how it reads."""

import math
from os import PathLike
from typing import TYPE_CHECKING, Any

from quasarmix.core.display import html_card, text_card
from .compare import MOST_ERRORS, MOST_WIDTHS, Comparison, compare, compared_draws
from .ensemble import FEWEST_TIMES, EnsembleRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_LIKELIHOOD_ERROR = 2 * MOST_WIDTHS


class CrossCheck:
    """A fit's posterior beside emcee's, as `cross_check` returns it.

    Attributes
    ----------
    fit
        The fit that was checked.
    posterior : dict
        emcee's draws after warm-up, of shape (walker, step), with the names and units of
        ``fit.posterior``.
    """

    def __init__(self, fit: Any, run: EnsembleRun, *, title: str, seed: int) -> None:
        self.fit = fit
        self.posterior = run.posterior
        self._run = run
        self._title = title
        self._seed = seed

        gibbs = compared_draws({name: fit.posterior[name] for name in run.posterior})
        self._comparisons = {
            name: compare(gibbs[name], draws)
            for name, draws in compared_draws(run.posterior).items()
        }

    @property
    def agrees(self) -> bool:
        """Whether the two posteriors were found the same. False too if the check cannot tell."""
        verdict, _ = self._verdict()
        return verdict == "agree"

    def _verdict(self) -> tuple[str, str]:
        """Return the verdict, and a message that says why."""
        run = self._run
        comparisons = self._comparisons
        if not run.converged:
            return "inconclusive", (
                f"emcee has not converged in {run.steps} steps, with an autocorrelation time of "
                f"{run.autocorrelation_time:.0f}; raise max_steps (--max-steps)"
            )
        if not run.likelihood_error <= _LARGEST_LIKELIHOOD_ERROR:
            return "inconclusive", (
                f"emcee's likelihood is uncertain by {run.likelihood_error:.2f} in ln L on these "
                "data, too much to judge the fit by"
            )

        differing = [name for name, comparison in comparisons.items() if not comparison.agrees]
        if differing:
            return "disagree", (
                f"the posteriors of {', '.join(differing)} differ by more than {MOST_ERRORS} Monte "
                f"Carlo errors and {MOST_WIDTHS} widths; do not rely on this fit, and see whether "
                "a longer one (thin, --thin) agrees"
            )

        slowest = min(comparisons, key=lambda name: comparisons[name].gibbs_ess)
        ess = comparisons[slowest].gibbs_ess
        if ess < FEWEST_TIMES:
            return "inconclusive", (
                f"the fit has only {ess:.0f} effective draws of {slowest}, too few to show a "
                "difference; fit again with more draws or thin (--draws, --thin)"
            )
        return "agree", (
            f"every mean and width is within {MOST_ERRORS} Monte Carlo errors or "
            f"{MOST_WIDTHS} widths"
        )

    def summary(self) -> dict[str, Any]:
        """Return the verdict and the figures behind it, as data that JSON can hold.

        ``verdict`` is ``"agree"``, ``"disagree"`` or ``"inconclusive"``, and ``message`` says why.
        ``parameters`` has, for each of ``mu``, ``ln_sigma``, ``ln_tau`` and so on, both samplers'
        mean, width (standard deviation) and effective sample size, and the differences (Gibbs
        less emcee) in Monte Carlo errors and in widths. The outermost 0.5% of the draws at either
        end are pulled in first.
        """
        verdict, message = self._verdict()
        return {
            "verdict": verdict,
            "agrees": self.agrees,
            "message": message,
            "converged": self._run.converged,
            "walkers": len(next(iter(self.posterior.values()))),
            "steps": self._run.steps,
            "autocorrelation_time": self._run.autocorrelation_time,
            "likelihood_error": self._run.likelihood_error,
            "seed": self._seed,
            "parameters": {
                name: comparison._asdict() | {"agrees": comparison.agrees}
                for name, comparison in self._comparisons.items()
            },
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and emcee's chains to one HDF5 file, as ``fit.save(path, check=self)``."""
        self.fit.save(path, check=self)

    def plot(self) -> "Figure":
        """Return the two posteriors drawn over each other."""
        from quasarmix.plots import cross_check

        return cross_check(self)

    def _table(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [
            ("", "Gibbs", "emcee", "Δ mean: errors, widths", "Δ width: errors, widths", "")
        ]
        for name, comparison in self._comparisons.items():
            rows.append(_table_row(name, comparison))
        return rows

    def _notes(self) -> list[str]:
        row = self.summary()
        return [
            f"{row['verdict'].upper()}: {row['message']}",
            f"emcee: {row['walkers']} walkers × {row['steps']} steps, autocorrelation time "
            f"{row['autocorrelation_time']:.1f}, error of ln L {row['likelihood_error']:.3f}, "
            f"seed {row['seed']}",
        ]

    def __repr__(self) -> str:
        return text_card(self._title, self._table(), self._notes())

    def _repr_html_(self) -> str:
        return html_card(self._title, self._table(), self._notes())


def _table_row(name: str, comparison: Comparison) -> tuple[str, ...]:
    resolution = comparison.emcee_width
    mean_in_errors = comparison.mean_difference_in_errors
    width_in_errors = comparison.width_difference_in_errors
    return (
        name.replace("ln_", "ln "),
        _plus_minus(comparison.gibbs_mean, comparison.gibbs_width, resolution),
        _plus_minus(comparison.emcee_mean, comparison.emcee_width, resolution),
        f"{mean_in_errors:+.1f}, {comparison.mean_difference_in_widths:+.2f}",
        f"{width_in_errors:+.1f}, {comparison.width_difference_in_widths:+.2f}",
        "" if comparison.agrees else "differs",
    )


def _plus_minus(mean: float, width: float, resolution: float) -> str:
    """Format a mean and width down to the third digit of `resolution`."""
    if not 1e-5 < resolution < 1e6:
        return f"{mean:.5g} ± {width:.3g}"
    places = max(2 - math.floor(math.log10(resolution)), 0)
    return f"{mean:.{places}f} ± {width:.{places}f}"
