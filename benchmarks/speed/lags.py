"""The cost of a lag beside the peers', and as the curves grow."""

import time
import tracemalloc
import warnings
from typing import Any

import numpy as np

import quasarmix as qm
from .._data import data_folder
from .lag_peers import LAG_RANGE
from .processes import run_peer


def _timed(curves: Any, **options: Any) -> tuple[qm.LagFit, float]:
    started = time.process_time()
    fit = qm.fit_lags(curves, kind="line", progress=False, **options)
    return fit, time.process_time() - started


def _interval(lags: Any) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*np.quantile(lags, [0.5, 0.16, 0.84]))


def against_peers() -> list[list[str]]:
    """The Hβ lag of Mrk 335: CPU seconds from the curves to a posterior."""
    import arviz

    warnings.simplefilter("ignore", qm.QuasarmixWarning)
    folder = data_folder() / "lags" / "line"
    curves = {
        name: qm.read_light_curve(folder / f"Mrk335_{name}.txt", flux=True)
        for name in ("cont", "hbeta")
    }
    rows = [["code", "seconds", "compiling", "lag (68%)", "ESS", "times the faster peer"]]
    # The last cell is without the peers' compiling, and then with it. JAX compiles for each curve.
    theirs = []
    for peer in ("pyccf", "eztaox"):
        found = run_peer(f"lag-{peer}", list(curves.values()))
        theirs.append([found["seconds"], found["seconds"] + found["compiling"]])
        ess = f"{arviz.ess(found['lags']):.0f}"
        seconds = [f"{found[name]:.2f}" for name in ("seconds", "compiling")]
        rows.append([peer, *seconds, _interval(found["lags"]), ess, ""])

    _timed(curves, draws=8, thin=1)
    for label, options in (("defaults", {}), ("recipe", {"recipe": "survey"})):
        runs = [_timed(curves, lag_range=LAG_RANGE, seed=seed, **options) for seed in range(5)]
        assert not any(fit.flags for fit, _ in runs)
        seconds = np.mean([seconds for _, seconds in runs])
        lags = runs[0][0].posterior["lag_hbeta"]
        ratios = ", ".join(f"{ratio:.1f}" for ratio in np.min(theirs, axis=0) / seconds)
        figures = [_interval(lags), f"{arviz.ess(lags):.0f}", ratios]
        rows.append([f"quasarmix, {label}", f"{seconds:.2f}", "once", *figures])
    return rows


def with_epochs() -> list[list[str]]:
    """A line with 1% outliers, as both curves grow longer: the cost of one round of chains."""
    rows = [["epochs", "seconds", "ms per epoch", "bytes per epoch", "lag (68%)"]]
    for count in (100, 1000, 10_000):
        times = np.random.default_rng(1).uniform(0, 2.0 * count, count)
        outliers = np.arange(50, count, 100)
        curves = qm.simulate_lags(
            {"cont": times, "line": times}, lag=15, rise=2, fall=4, outliers=outliers, seed=1
        )
        options = {"lag_range": LAG_RANGE, "thin": 1, "seed": 1}
        _timed(curves, draws=8, **options)
        fit, seconds = _timed(curves, **options)
        tracemalloc.start()
        _timed(curves, draws=8, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs = [f"{seconds:.2f}", f"{500 * seconds / count:.2f}", f"{peak / (2 * count):,.0f}"]
        rows.append([f"{2 * count:,}", *costs, _interval(fit.posterior["lag_line"])])
    return rows
