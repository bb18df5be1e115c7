"""How often a joint fit's test for lags warns, rightly and wrongly. It needs the survey data.

python -m benchmarks.lags
"""

import time
import warnings
from collections.abc import Iterator

import click
import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.display import text_table
from quasarmix.photometry import ReadOptions, combined, entries_of_one_object
from quasarmix.signals.lags import remarks_on_lags
from ._data import data_folder

Curves = list[qm.LightCurve]
_FITS_TIMED = 30


def as_fitted(source: object) -> Curves:
    entries = entries_of_one_object(source, ReadOptions(keeps_instruments=True))
    return combined([each for each in entries if isinstance(each, qm.LightCurve)], None).curves


def in_folder(name: str) -> list[Curves]:
    return [as_fitted(path) for path in sorted((data_folder() / name).iterdir())]


def several_surveys() -> list[Curves]:
    table = Table.read(data_folder() / "several_surveys/quasars.parquet")
    return [as_fitted(own) for own in table.group_by("object_id").groups]


def challenge_pairs() -> Iterator[Curves]:
    """The Time Delay Challenge's files hold the time, then the flux and error of each image."""
    for path in sorted((data_folder() / "lags/simulated_lenses").iterdir()):
        days, *columns = np.loadtxt(path, unpack=True)
        yield [
            qm.LightCurve(days, *columns[:2], unit="flux", instrument="A"),
            qm.LightCurve(days, *columns[2:], unit="flux", instrument="B"),
        ]


def two_telescopes(seed: int) -> Curves:
    """One quasar, seen without a lag in four seasons by telescopes that are named A and B."""
    rng = np.random.default_rng(seed)
    count = int(10 ** rng.uniform(1.5, 2.8))
    times = {}
    for name in "AB":
        days = rng.uniform(0, 1500, count)
        times["g", name] = days[days % 365 < 240]
    error = 10 ** rng.uniform(-2.3, -1)
    noise = {"error": error, "jitter": error * rng.random(), "errors": "mixture", "theta": 0.02}
    return qm.simulate_joint(times, sigma=0.01, tau=10 ** rng.uniform(1.5, 3), **noise, seed=seed)


def anonymous(curves: Curves) -> Curves:
    """Make the images bands with ordinary names, for which the test asks the most evidence."""
    return [replaced(lc, band=f"{lc.band or lc.instrument}x", instrument="") for lc in curves]


def share_of_fit(objects: list[Curves]) -> float:
    """Return the test's share of the CPU time of a joint fit with a batch's number of draws."""
    seconds = []
    for work in (remarks_on_lags, lambda curves: qm.fit_joint(curves, draws=250, seed=1)):
        work(objects[0])
        start = time.process_time()
        for curves in objects[:_FITS_TIMED]:
            work(curves)
        seconds.append(time.process_time() - start)
    return seconds[0] / seconds[1]


@click.command(help=__doc__)
def main() -> None:
    warnings.simplefilter("ignore", qm.QuasarmixWarning)
    lenses = in_folder("lags/lens")
    challenge = list(challenge_pairs())
    samples = {
        "real lenses": lenses,
        "real lenses, names hidden": list(map(anonymous, lenses)),
        "simulated lenses, as instruments A and B": challenge,
        "simulated lenses, names hidden": list(map(anonymous, challenge)),
        "Stripe 82 quasars": in_folder("stripe82/quasars"),
        "quasars in several surveys": several_surveys(),
        "MACHO quasars": in_folder("macho/quasars"),
        "RR Lyrae": in_folder("stripe82/rrlyrae"),
        "simulated telescopes A and B": [two_telescopes(seed) for seed in range(2000)],
    }
    rows = [["", "objects", "warned"]]
    for name, objects in samples.items():
        warned = sum(bool(remarks_on_lags(curves)) for curves in objects)
        rows.append([name, str(len(objects)), str(warned)])
    click.echo("\n".join(text_table(rows)))
    for name in ("Stripe 82 quasars", "quasars in several surveys"):
        click.echo(f"{name}: the test takes {share_of_fit(samples[name]):.0%} of a fit's time")


if __name__ == "__main__":
    main()
