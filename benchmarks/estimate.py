"""How near the estimate is to the chains, and what a screen saves and loses.

    python -m benchmarks.estimate [accuracy] [screen]

The screen is timed, so use an otherwise idle machine.
"""

import itertools
import tempfile
from pathlib import Path

import click
import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.display import text_table
from ._data import SURVEYS, curves_in, timed_batch, write_long_table
from ._labelled import corrupted, noise_with_faults

_CATALOGUE, _QUASAR_SHARE = 2000, 0.05


def _has_only(summary: Table, *allowed: str) -> np.ndarray:
    return np.array([set(str(flags).split(",")) <= {"", *allowed} for flags in summary["flags"]])


def _distances(estimates: Table, fits: Table, name: str) -> np.ndarray:
    """Of the mode and of its interval's two ends from the chains', in the chains' half-widths."""
    width = np.log(fits[f"{name}_hi"] / fits[f"{name}_lo"]) / 2
    ratios = [estimates[name + end] / fits[name + end] for end in ("", "_lo", "_hi")]
    return np.abs(np.log(ratios) / np.asarray(width))


def accuracy(table: Path) -> list[list[str]]:
    """Shares of the quasars that have no flag but tau_unconstrained (for tau, no flag at all)."""
    rows = [["curves", "count", "sigma within 1 sd", "median distance", "unreliable"]]
    rows[0] += ["else both ends within 0.5 sd", "the same of tau"]
    cases = [("", None), (", corrupted", None), (", recipe", "survey")]
    for (name, source), (case, recipe) in itertools.product(SURVEYS.items(), cases):
        curves = curves_in(*source)
        write_long_table(map(corrupted, curves) if "corrupted" in case else curves, table)
        fits, modes = (timed_batch(table, recipe=recipe, method=m)[1] for m in ("gibbs", "map"))
        sigma, tau = (_distances(modes, fits, each) for each in ("sigma", "tau"))
        usable, trusted = (_has_only(each, "tau_unconstrained") for each in (fits, modes))
        doubted = np.strings.find(np.asarray(modes["flags"]), "intervals_unreliable") >= 0
        shares = [doubted[usable], sigma[1:, trusted].max(axis=0) < 0.5]
        shares.append(tau[1:, _has_only(modes)].max(axis=0) < 0.5)
        within, typical = np.mean(sigma[0, usable] < 1), np.median(sigma[0, usable])
        rows.append([name + case, str(usable.sum()), f"{within:.1%}", f"{typical:.2f}"])
        rows[-1] += [f"{each.sum()} of {len(each)}" for each in shares]
    return rows


def screen(table: Path) -> list[list[str]]:
    """Catalogues of 5% of quasars, and constant stars with their times and errors."""
    rows = [["catalogue", "ms", "screened", "ratio", "stars passed", "quasars without chains"]]
    rng, count = np.random.default_rng(1), round(_CATALOGUE * _QUASAR_SHARE)
    for name, source in SURVEYS.items():
        quasars = curves_in(*source)
        write_long_table(quasars, table)
        passed = timed_batch(table, screen=True)[1]["thin"] > 0
        kept = qm.classify_archive(table.with_suffix(".h5"))["p_quasar"] > 0.5
        lost = f"{np.sum(kept & ~passed)} of {kept.sum()}"
        for has_faults in (False, True):
            curves = [quasars[each] for each in rng.integers(len(quasars), size=_CATALOGUE)]
            for at, lc in enumerate(curves[count:], count):
                noise = noise_with_faults(rng, lc.time, lc.error)
                curves[at] = replaced(
                    lc, value=19 + (noise if has_faults else rng.normal(0, lc.error))
                )
            write_long_table(curves, table)
            (whole, _), (screened, summary) = timed_batch(table), timed_batch(table, screen=True)
            times = [f"{1e3 * each / _CATALOGUE:.2f}" for each in (whole, screened)]
            stars = f"{np.mean(summary['thin'][count:] > 0):.1%}"
            rows.append([name + ", faulty noise" * has_faults, *times, f"{screened / whole:.2f}"])
            rows[-1] += [stars, lost]
    return rows


SECTIONS = {"accuracy": accuracy, "screen": screen}


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
def main(sections: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in sections or SECTIONS:
            click.echo(f"\n{SECTIONS[name].__doc__}")
            click.echo("\n".join(text_table(SECTIONS[name](Path(folder, "curves.parquet")))))


if __name__ == "__main__":
    main()
