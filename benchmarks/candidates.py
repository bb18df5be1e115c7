"""Are the lists of candidates right? Run as `python -m benchmarks.candidates`.

periods  Planted periods on even and real cadences, and the flag among real quasars and stars.
changes  Planted fades and gross outliers among the ZTF quasars.
cost     The time to classify mostly constant stars, beside an earlier commit.
gallery  The time and memory of one gallery, from a small archive and from a large one.
"""

import tempfile
import time
import warnings
from pathlib import Path

import click
import numpy as np
import psutil
from loky import get_reusable_executor

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.inference.flags import EVIDENCE_OF_CHANGE
from ._data import curves_in, write_long_table
from ._labelled import corrupted, stripe82
from .against_release import both_checkouts, in_turns
from .batch_scaling import peak_memory
from .survey import in_parallel, labelled, table_row, true_walk


@click.group(help=__doc__)
def main() -> None:
    pass


def row_of(lc: qm.LightCurve) -> dict:
    with warnings.catch_warnings(action="ignore"):  # that some are too short to correct
        return qm.estimate_drw(lc, recipe="survey").summary()


def is_periodic(row: dict) -> bool:
    return "periodic" in row["flags"].split(",")


def with_period(real: qm.LightCurve, seed: int) -> tuple[qm.LightCurve, float]:
    """Return a faint walk and a sinusoid of 5 to 10 errors, whose period the cadence resolves."""
    rng = np.random.default_rng(seed)
    shortest = 3 * max(np.median(np.diff(np.unique(real.time.round()))), 2)
    period = np.exp(rng.uniform(np.log(shortest), np.log(real.baseline / 4)))
    error = np.median(real.error)
    lc = qm.simulate_drw(real.time, sigma=0.1 * error, tau=300, error=real.error, seed=seed)
    wave = error * rng.uniform(5, 10) * np.sin(2 * np.pi * (real.time / period + rng.random()))
    return replaced(lc, value=lc.value + wave), period


def evenly(gap: float) -> qm.LightCurve:
    times = 58000 + gap * np.arange(200.0)
    return qm.LightCurve(times, np.full(len(times), 19.0), np.full(len(times), 0.02))


@main.command()
@click.option("--curves", default=300, show_default=True, help="Planted at each cadence.")
def periods(curves: int) -> None:
    stars = labelled()
    ztf = curves_in("ztf/quasars", "r")
    cadences = {
        "even, 3 to 30 days": [evenly(gap) for gap in (3, 5, 7, 10, 30)],
        "Stripe 82": [lc for lc in stripe82("quasars") if len(lc) >= 40],
        "ZTF": [lc for lc in ztf if len(lc) >= 80],
        "CRTS": stars["crts long_period"],
    }
    table_row("cadence", "within 5%", "or an alias that is", "flagged")
    for name, real in cadences.items():
        planted, truth = zip(
            *(with_period(real[n % len(real)], n) for n in range(curves)), strict=True
        )
        rows = in_parallel(row_of, planted)
        found = [
            abs(row["best_period"] / true - 1) < 0.05 for row, true in zip(rows, truth, strict=True)
        ]
        named = [
            any(
                abs(float(alias) / true - 1) < 0.05
                for alias in row["period_aliases"].split(",")
                if alias
            )
            for row, true in zip(rows, truth, strict=True)
        ]
        shares = (found, np.logical_or(found, named), list(map(is_periodic, rows)))
        table_row(name, *(f"{np.mean(share):.1%}" for share in shares))

    table_row("real curves", "number", "periodic")
    for name, real in {"ZTF quasars": ztf, "CRTS long-period": stars["crts long_period"]}.items():
        table_row(
            name, len(real), f"{np.mean(list(map(is_periodic, in_parallel(row_of, real)))):.1%}"
        )

    walks = in_parallel(row_of, [true_walk(ztf[n % len(ztf)], n) for n in range(10 * curves)])
    chance = np.array([row["period_chance"] for row in walks])
    for level in (0.1, 0.01):
        click.echo(f"true walks with period_chance below {level}: {np.mean(chance < level):.1%}")
    surprising = np.mean([row["evidence_change"] > EVIDENCE_OF_CHANGE for row in walks])
    click.echo(f"true walks with evidence_change above {EVIDENCE_OF_CHANGE:g}: {surprising:.1%}")


def faded(lc: qm.LightCurve, seed: int) -> qm.LightCurve:
    """Fade the curve by 1 mag over a year, at some time within it. Its errors grow with it."""
    rng = np.random.default_rng(seed)
    start = rng.uniform(lc.time[0], max(lc.time[-1] - 365, lc.time[0]))
    fade = np.clip((lc.time - start) / 365, 0, 1)
    error = lc.error * 10 ** (0.3 * fade)
    noise = np.sqrt(error**2 - lc.error**2) * rng.standard_normal(len(lc))
    return replaced(lc, value=lc.value + fade + noise, error=error)


@main.command()
def changes() -> None:
    real = curves_in("ztf/quasars", "r")
    planted = [faded(lc, 5 * number + copy) for number, lc in enumerate(real) for copy in range(5)]
    as_they_are, with_fades, with_outliers = (
        in_parallel(row_of, curves) for curves in (real, planted, list(map(corrupted, real)))
    )
    for name in ("largest_change", "evidence_change"):
        before, fades, after = (
            np.array([row[name] for row in rows])
            for rows in (as_they_are, with_fades, with_outliers)
        )
        threshold = np.nanquantile(before, 0.75)
        moved = (before <= threshold) & (after > threshold)
        click.echo(
            f"{name}: the top quarter of {len(real)} quasars begins at {threshold:.3f}, and holds "
            f"{np.mean(fades > threshold):.1%} of {len(fades)} fades. Outliers move {moved.sum()} "
            f"there ({before[moved].round(3)} to {after[moved].round(3)}), and raise none by more "
            f"than {np.nanmax(after - before):.3f}."
        )
    surprising = np.mean([row["evidence_change"] > EVIDENCE_OF_CHANGE for row in with_fades])
    click.echo(f"fades with evidence_change above {EVIDENCE_OF_CHANGE:g}: {surprising:.1%}")


_CLASSIFY = """
batch = {"method": "map", "workers": 1, "overwrite": True, "progress": False}
qm.fit_batch(sys.argv[1], "run.h5", **batch).close()
qm.classify_archive("run.h5")
for _, started in turns():
    count = len(qm.classify_archive("run.h5"))
    report((time.process_time() - started) / count, failures=0)
"""


@main.command()
@click.option("--commit", default="cf393c3", help="The commit to compare with.")
def cost(commit: str) -> None:
    """Nine in ten of the objects are constant, with errors that are a fifth too small."""
    rng = np.random.default_rng(1)
    real = [lc for lc in curves_in("ztf/quasars", "r") if len(lc) >= 80]
    curves = real[:50]
    for lc in (real * 10)[:450]:
        curves.append(replaced(lc, value=19 + 1.2 * lc.error * rng.standard_normal(len(lc))))
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_long_table(curves, scratch / "curves.parquet")
        then, now = in_turns(both_checkouts(commit, scratch), _CLASSIFY, scratch / "curves.parquet")
    click.echo(
        f"{1e3 * then['seconds']:.1f} ms an object then, and {1e3 * now['seconds']:.1f} now: "
        f"{now['seconds'] / then['seconds']:.2f} times as long"
    )


def drawn(path: Path) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of a gallery of 500."""
    qm.save_gallery(path, path.with_suffix(".pdf"), by="sigma", top=2)  # loads all that it needs
    started = time.process_time()
    qm.save_gallery(path, path.with_suffix(".pdf"), by="largest_change", top=500, progress=False)
    return time.process_time() - started, peak_memory(psutil.Process()) / 2**20


def made_archive(path: Path, size: int) -> None:
    real = stripe82("quasars")[:1000]
    write_long_table((real * (size // len(real) + 1))[:size], path.with_suffix(".parquet"))
    qm.fit_batch(path.with_suffix(".parquet"), path, method="map").close()


@main.command()
@click.argument("sizes", type=int, nargs=-1)
def gallery(sizes: tuple[int, ...]) -> None:
    for size in sizes or (1000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            made_archive(Path(folder) / "run.h5", size)
            pool = get_reusable_executor(1, reuse=False)
            seconds, megabytes = pool.submit(drawn, Path(folder) / "run.h5").result()
        click.echo(f"500 of {size:,} objects: {seconds:.1f} CPU seconds, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
