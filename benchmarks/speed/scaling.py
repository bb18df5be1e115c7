"""How the cost of a sweep grows with the curve, and how near it is to the processor's limit."""

import time
import timeit
import tracemalloc

import numba
import numpy as np

import quasarmix as qm
from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDE, load, store
from quasarmix.models.single import DRWSettings
from quasarmix.processes.curve import Curve
from quasarmix.processes.drw.kernels.kalman import filter_curve, write_damping
from quasarmix.processes.drw.kernels.state import LN_SIGMA, Chains, point_at, process_at
from quasarmix.processes.drw.problem import standardise
from quasarmix.processes.drw.starts import empty_chains

# The vector additions, multiplications and fused multiply-adds of one epoch of `filter_curve`.
# There is one division besides.
_OPERATIONS_PER_EPOCH = 22
_REPEATS = 2000
_TRUTH = {"sigma": 0.02, "tau": 300.0}


def _simulated(epochs: int) -> qm.LightCurve:
    times = np.random.default_rng(1).uniform(0, 10.0 * epochs, epochs)
    outliers = np.arange(50, epochs, 100)
    return qm.simulate_drw(times, **_TRUTH, outliers=outliers, outlier_size=20, seed=1)


def with_epochs(sizes: tuple[int, ...] = (100, 1000, 10**4, 10**5)) -> list[list[str]]:
    """With 1% outliers: CPU ns per epoch and sweep of one lane, and peak memory."""
    table = [["epochs", "ns", "bytes per epoch", "default fit (s)", "σ, τ over truth", "flags"]]
    for epochs in (100, 10_000):  # loads the kernels of both precisions
        qm.fit_drw(_simulated(epochs), draws=4)
    for epochs in sizes:
        lc = _simulated(epochs)
        extra = max(1, 10**5 // epochs)
        seconds = []
        for thin in (1, 1 + extra):  # the difference is sweeps alone
            started = time.process_time()
            qm.fit_drw(lc, thin=thin, draws=200, warmup=200, seed=1)
            seconds.append(time.process_time() - started)
        nanoseconds = 1e9 * (seconds[1] - seconds[0]) / (4 * 200 * extra * epochs)

        tracemalloc.start()
        started = time.process_time()
        row = qm.fit_drw(lc, seed=1).summary()
        whole = time.process_time() - started
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cells = [f"{nanoseconds:.1f}", f"{peak / epochs:,.0f}", f"{whole:.3g}"]
        ratios = ", ".join(f"{row[name] / truth:.3f}" for name, truth in _TRUTH.items())
        table.append([f"{epochs:,}", *cells, ratios, row["flags"]])
    return table


def with_a_million_epochs() -> list[list[str]]:
    """The same for 10⁶ epochs."""
    return with_epochs((10**6,))


@numba.njit(fastmath={"contract"})
def _filter_repeatedly(curve: Curve, chains: Chains) -> None:
    point = point_at(chains.state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    for _ in range(_REPEATS):
        likelihood = filter_curve(curve, process_at(point, False), chains.damping, chains.inflation)
        store(chains.scratch, 0, likelihood.log_integral)


@numba.njit(fastmath={"contract"})
def _multiply_add_repeatedly(rows: Floats, count: int) -> None:
    """Ten independent multiply-adds a step, which is enough to keep the arithmetic units busy."""
    a, b, c, d, e = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4)
    f, g, h, i, j = load(rows, 5), load(rows, 6), load(rows, 7), load(rows, 8), load(rows, 9)
    for _ in range(count // 10):
        a, b, c, d, e = a * 0.9 + 0.1, b * 0.9 + 0.1, c * 0.9 + 0.1, d * 0.9 + 0.1, e * 0.9 + 0.1
        f, g, h, i, j = f * 0.9 + 0.1, g * 0.9 + 0.1, h * 0.9 + 0.1, i * 0.9 + 0.1, j * 0.9 + 0.1
    store(rows, 0, a + b + c + d + e + f + g + h + i + j)


def against_arithmetic() -> list[list[str]]:
    """One Kalman pass for sixteen lanes, beside as many independent vector multiply-adds."""
    epochs = 500
    curve = standardise(_simulated(epochs), DRWSettings()).curve
    chains = empty_chains(epochs, WIDE)
    rows = np.random.default_rng(1).random((10, WIDE), np.float32)
    work = {
        "multiply-adds": lambda: _multiply_add_repeatedly(
            rows, _REPEATS * epochs * _OPERATIONS_PER_EPOCH
        ),
        "Kalman pass": lambda: _filter_repeatedly(curve, chains),
    }
    times = {name: min(timeit.repeat(call, number=1, repeat=20)) for name, call in work.items()}
    return [["", "ns per epoch", "ratio"]] + [
        [
            name,
            f"{1e9 * seconds / _REPEATS / epochs:.2f}",
            f"{seconds / times['multiply-adds']:.2f}",
        ]
        for name, seconds in times.items()
    ]
