"""The cross-check on real data: verdicts, CPU time, and the weight of two modes.

Needs the survey data in the folder that QUASARMIX_DATA names.

    python -m benchmarks.crosscheck [--seed 1] [--survey 0]
"""

import time
from collections import Counter
from pathlib import Path

import click
import numpy as np

import quasarmix as qm
from quasarmix.core.display import text_table
from quasarmix.mixture import ERROR_MODELS
from quasarmix.processes.drw import DRW
from ._data import curves_in, macho_path

_CORNER_RMS = 0.005


def _largest(summary: dict) -> float:
    """The largest difference of a mean or a width, in Monte Carlo errors."""
    return max(
        abs(row[f"{moment}_difference_in_errors"])
        for row in summary["parameters"].values()
        for moment in ("mean", "width")
    )


def _macho(seed: int) -> list[tuple[str, ...]]:
    lc = qm.read_light_curve(macho_path(), band="R")
    rows = [("MACHO", "verdict", "ln σ", "ln τ", "most errors", "ln L error", "steps", "CPU s")]
    for errors in ERROR_MODELS:
        fit = qm.fit_drw(lc, errors=errors, seed=seed)
        start = time.process_time()
        summary = qm.cross_check(fit, seed=seed, progress=False).summary()
        seconds = time.process_time() - start
        means = (
            "{gibbs_mean:.3f}, {emcee_mean:.3f}".format(**summary["parameters"][name])
            for name in ("ln_sigma", "ln_tau")
        )
        figures = f"{_largest(summary):.1f}", f"{summary['likelihood_error']:.3f}"
        cost = str(summary["steps"]), f"{seconds:.1f}"
        rows.append((errors, summary["verdict"], *means, *figures, *cost))
    return rows


def _two_modes(seed: int) -> list[tuple[str, ...]]:
    lc = qm.read_light_curve(Path(__file__).parents[1] / "tests" / "drw" / "two_modes.csv")
    rows = [(f"two modes: P(rms < {_CORNER_RMS})", "verdict", "Gibbs", "emcee")]
    for errors in ("gaussian", "mixture"):
        fit = qm.fit_drw(lc, errors=errors, draws=5000, seed=seed)
        check = qm.cross_check(fit, seed=seed, ess=10_000, progress=False)
        shares = (
            f"{np.mean(DRW.derived(draws)['rms'] < _CORNER_RMS):.3f}"
            for draws in (fit.posterior, check.posterior)
        )
        rows.append((errors, check.summary()["verdict"], *shares))
    return rows


def _survey(seed: int, count: int) -> list[tuple[str, ...]]:
    """Check real quasars, taking the error models in turn and then adding the other options."""
    rows = [("survey", "agree", "disagree", "inconclusive", "most errors", "most ln L error")]
    for survey, band in (("stripe82", "g"), ("ztf", "r")):
        summaries = []
        for number, lc in enumerate(curves_in(f"{survey}/quasars", band)[:count]):
            options = {"prior": "survey", "jitter": True} if number // 4 % 2 else {}
            fit = qm.fit_drw(
                lc, errors=list(ERROR_MODELS)[number % len(ERROR_MODELS)], seed=seed, **options
            )
            check = qm.cross_check(fit, seed=seed, progress=False)
            summaries.append(check.summary())
            if not check.agrees:
                click.echo(f"{check}\n  Flags of the fit: {fit.flags}", err=True)
        verdicts = Counter(summary["verdict"] for summary in summaries)
        rows.append(
            (
                survey,
                *(str(verdicts[verdict]) for verdict in rows[0][1:4]),
                f"{max(_largest(summary) for summary in summaries):.1f}",
                f"{max(summary['likelihood_error'] for summary in summaries):.3f}",
            )
        )
    return rows


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--survey", default=0, help="Also check this many Stripe 82 and ZTF quasars each.")
def main(seed: int, survey: int) -> None:
    # First, so that compiling is over before anything is timed.
    tables = [_two_modes(seed), _macho(seed)]
    if survey > 0:
        tables.append(_survey(seed, survey))
    click.echo("\n\n".join("\n".join(text_table(table, indent="")) for table in tables))


if __name__ == "__main__":
    main()
