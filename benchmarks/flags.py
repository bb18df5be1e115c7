"""How often each flag is raised, on real ZTF cadences and errors where the truth is known.

python -m benchmarks.flags [--repeats 3]
"""

from collections.abc import Callable
from functools import partial

import click
import numpy as np

import quasarmix as qm
from quasarmix.core.display import text_table
from quasarmix.inference.flags import EXPLANATIONS
from ._data import curves_in

Maker = Callable[[qm.LightCurve, np.random.Generator], qm.LightCurve]

SETTINGS = {"defaults": {}, "survey prior, jitter": {"prior": "survey", "jitter": True}}


def constant(template: qm.LightCurve, rng: np.random.Generator, share: float) -> qm.LightCurve:
    """A constant star, with a share of its epochs off by 5 to 30 errors."""
    seed = int(rng.integers(2**32))
    lc = qm.simulate_drw(template.time, sigma=0, error=template.error, seed=seed)
    shifts = rng.choice([-1, 1], len(lc)) * rng.uniform(5, 30, len(lc)) * lc.error
    return qm.LightCurve(lc.time, lc.value + shifts * (rng.random(len(lc)) < share), lc.error)


def quasar(template: qm.LightCurve, rng: np.random.Generator, baselines: float) -> qm.LightCurve:
    """A DRW whose rms is three times the median error, with τ in units of the baseline."""
    tau = baselines * template.baseline
    sigma = 3 * np.median(template.error) * np.sqrt(2 / tau)
    seed = int(rng.integers(2**32))
    return qm.simulate_drw(template.time, sigma=sigma, tau=tau, error=template.error, seed=seed)


def quasar_as_seen(template: qm.LightCurve, rng: np.random.Generator) -> qm.LightCurve:
    """A DRW with τ of three baselines, scaled to an rms of three errors at the observed times."""
    seed, error = int(rng.integers(2**32)), template.error
    walk = qm.simulate_drw(template.time, sigma=1, tau=3 * template.baseline, error=1e-9, seed=seed)
    signal = 3 * np.median(error) * (walk.value - walk.value.mean()) / walk.value.std()
    return qm.LightCurve(template.time, signal + rng.normal(0, error), error)


CASES: dict[str, Maker] = {
    "constant": partial(constant, share=0.0),
    "constant, 2% outliers": partial(constant, share=0.02),
    "quasar, tau = baseline / 30": partial(quasar, baselines=1 / 30),
    "quasar, tau = baseline / 5": partial(quasar, baselines=1 / 5),
    "quasar, tau = 3 baselines": partial(quasar, baselines=3),
    "the same, rms as seen": quasar_as_seen,
}


def rates(name: str, curves: list[qm.LightCurve], options: dict) -> list[str]:
    rows = [
        qm.fit_drw(lc, draws=250, seed=seed, **options).summary() for seed, lc in enumerate(curves)
    ]
    shares = [np.mean([flag in row["flags"] for row in rows]) for flag in EXPLANATIONS]
    shares.append(np.mean([row["tau"] < 10 and not row["flags"] for row in rows]))
    return [name, str(len(rows)), *(f"{share:.1%}" for share in shares)]


@click.command(help=__doc__)
@click.option("--repeats", default=3, help="Simulated curves per real one.")
def main(repeats: int) -> None:
    real = curves_in("ztf/quasars", "r")
    for title, options in SETTINGS.items():
        rng = np.random.default_rng(1)
        table = [[title, "curves", *EXPLANATIONS, "tau < 10 d, no flag"]]
        for name, make in CASES.items():
            table.append(rates(name, [make(lc, rng) for lc in real * repeats], options))
        table.append(rates("real quasars", real, options))
        click.echo("\n".join(text_table(table, indent="")) + "\n")


if __name__ == "__main__":
    main()
