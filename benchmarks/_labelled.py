"""Light curves of known class for the classifier: real, degraded and simulated, and their fits."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.chains import random_stream
from quasarmix.lightcurve import LightCurve
from ._data import curves_in

SEED = 1
FEWEST_EPOCHS = 20
_SIDEREAL_DAY = 0.99727


class Survey(NamedTuple):
    """An observing pattern, after that of a survey."""

    years: int
    season: int  # days
    nights: tuple[int, int]  # fewest and most, in all
    most_per_night: int
    error: tuple[float, float]  # smallest and largest typical error, in magnitudes


SURVEYS = {
    "sdss": Survey(9, 90, (20, 80), 1, (0.008, 0.08)),
    "ztf": Survey(4, 240, (30, 450), 2, (0.015, 0.2)),
    "macho": Survey(7, 330, (150, 700), 1, (0.01, 0.15)),
    "crts": Survey(8, 200, (20, 90), 4, (0.04, 0.2)),
    "lsst": Survey(10, 200, (50, 200), 1, (0.005, 0.1)),
}


fits_option = click.option(
    "--fits",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="A folder for the archives. Those that are there are reused; empty it to fit afresh.",
)


def archive_of(
    folder: Path, name: str, curves: Callable[[], Iterable[LightCurve]], errors: str = "mixture"
) -> Path:
    """Return the archive of `curves`, fitting them if it is not there."""
    path = folder / f"{name}_{errors}.h5"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        qm.fit_batch(list(curves()), path, errors=errors, seed=SEED).close()
    return path


@cache
def stripe82(kind: str, band: str = "g") -> list[LightCurve]:
    """Return the curves of the ``quasars`` or the ``rrlyrae`` that have enough epochs."""
    return [lc for lc in curves_in(f"stripe82/{kind}", band) if len(lc) >= FEWEST_EPOCHS]


def degraded(lc: LightCurve, copy: int = 0) -> LightCurve:
    """Return the same object as a poorer survey would see it: fewer epochs, larger errors."""
    rng = _stream(lc, f"degraded {copy}")
    count = round(_log_uniform(rng, 12, len(lc)))
    kept = np.sort(rng.choice(len(lc), count, replace=False))
    noise = _log_uniform(rng, 0.01, 0.12)
    value = lc.value[kept] + rng.normal(0, noise, count)
    error = np.hypot(lc.error[kept], noise)
    band = f"{lc.band} degraded {copy}"
    return LightCurve(lc.time[kept], value, error, object_id=lc.object_id, band=band)


def corrupted(lc: LightCurve) -> LightCurve:
    """Move 3% of the epochs up or down by 0.3 to 1.5 mag, and leave their errors."""
    rng = _stream(lc, "corrupted")
    shift = rng.choice([-1, 1], len(lc)) * rng.uniform(0.3, 1.5, len(lc))
    return replaced(lc, value=lc.value + shift * (rng.random(len(lc)) < 0.03))


def constant_like(lc: LightCurve) -> LightCurve:
    """Return a constant star with the times and errors of `lc`, and 5% of errors from t(2)."""
    seed = int(_stream(lc, "constant").integers(2**31))
    star = qm.simulate_drw(
        lc.time, sigma=0, error=lc.error, errors="mixture", theta=0.05, nu=2, seed=seed
    )
    return replaced(star, object_id=f"constant {lc.object_id}", band=lc.band)


def quasar_like(lc: LightCurve) -> LightCurve:
    """Return a simulated quasar with the times, errors and brightness of `lc`."""
    rng = _stream(lc, "quasar")
    value = np.median(lc.value) + _quasar(rng, lc.time) + rng.normal(0, lc.error)
    return replaced(lc, value=value, object_id=f"quasar {lc.object_id}")


def labels_of(archives: dict[Path, str]) -> dict[str, list[str]]:
    """Return the label table of archives that each hold one class."""
    table: dict[str, list[str]] = {"object_id": [], "label": []}
    for path, label in archives.items():
        with qm.open_archive(path) as archive:
            table["object_id"] += archive.summary["object_id"].tolist()
            table["label"] += [label] * len(archive)
    return table


def share(selected: Bools) -> str:
    """Return how many of some objects were selected, as text."""
    return f"{np.mean(selected):.1%} ({np.sum(selected):,} of {len(selected):,})"


def simulated(label: str, per_survey: int) -> Iterator[LightCurve]:
    """Yield sources of one class. Cadences and noise are drawn alike for every class."""
    for name, survey in SURVEYS.items():
        for number in range(per_survey):
            object_id = f"{label} {name} {number}"
            rng = random_stream(SEED, object_id)
            time = _times(rng, survey)
            error = _log_uniform(rng, *survey.error) * rng.lognormal(0, 0.25, len(time))
            value = 19 + _SIGNALS[label](rng, time) + _noise(rng, time, error)
            yield LightCurve(time, value, error, object_id=object_id)


def _stream(lc: LightCurve, purpose: str) -> np.random.Generator:
    return random_stream(SEED, purpose, lc.object_id, lc.band)


def _log_uniform(rng: np.random.Generator, lower: float, upper: float) -> float:
    return math.exp(rng.uniform(math.log(lower), math.log(upper)))


def _times(rng: np.random.Generator, survey: Survey) -> Floats:
    """Visits near transit, so that periods near a day have their aliases."""
    count = round(_log_uniform(rng, *survey.nights))
    days = 365.25 * rng.integers(survey.years, size=count) + rng.integers(survey.season, size=count)
    visits = _SIDEREAL_DAY * np.round(days / _SIDEREAL_DAY) + rng.normal(0, 0.06, count)
    time = np.repeat(visits, rng.integers(1, survey.most_per_night + 1, count))
    return np.sort(time + rng.uniform(0, 0.03, len(time)))


def _walk(rng: np.random.Generator, time: Floats, sigma: float, tau: float) -> Floats:
    seed = int(rng.integers(2**31))
    return qm.simulate_drw(time, mu=0, sigma=sigma, tau=tau, error=1e-6, seed=seed).value


def _noise(rng: np.random.Generator, time: Floats, error: Floats) -> Floats:
    """Noise with the faults of real photometry, each in some of the curves."""
    understated, outliers, weather, drift = rng.random(4) < (0.4, 0.7, 0.3, 0.3)
    noise = error * rng.standard_normal(len(time)) * (rng.uniform(1, 1.5) if understated else 1)
    if outliers:
        hit = rng.random(len(time)) < rng.uniform(0, 0.06)
        noise += hit * error * rng.normal(0, _log_uniform(rng, 4, 30), len(time))
    for present, rms, tau in (
        (weather, rng.uniform(0.2, 0.7) * np.median(error), _log_uniform(rng, 0.2, 3)),
        (drift, _log_uniform(rng, 0.002, 0.01), _log_uniform(rng, 30, 1000)),
    ):
        if present:
            noise += _walk(rng, time, rms * math.sqrt(2 / tau), tau)
    return np.clip(noise, -5, 5)


def _periodic(rng: np.random.Generator, time: Floats) -> Floats:
    """A pulsating, spotted or eclipsing star with a period from an hour to a month."""
    phase = 2 * np.pi * (time / _log_uniform(rng, 0.04, 30) + rng.random())
    if rng.random() < 0.3:
        depth = np.where(np.cos(phase) > 0, 1, rng.random())
        shape = 2 * depth * np.exp(-((np.sin(phase) / rng.uniform(0.1, 0.7)) ** 2))
    else:
        skew = rng.uniform(0, 0.5)
        shape = np.sin(phase) + skew * np.sin(2 * phase) + skew**2 * np.sin(3 * phase)
    return _log_uniform(rng, 0.02, 0.6) * shape


def _quasar(rng: np.random.Generator, time: Floats) -> Floats:
    """Round numbers, wider than the Stripe 82 population and fitted to none of its objects."""
    return _walk(rng, time, 0.011 * rng.lognormal(0, 0.55), 300 * rng.lognormal(0, 1.1))


_SIGNALS: dict[str, Callable[[np.random.Generator, Floats], Floats]] = {
    "quasar": _quasar,
    "periodic": _periodic,
    "constant": lambda rng, time: np.zeros(len(time)),
}
