"""Light curves of known class for the classifier: real, degraded and simulated, and their fits."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from scipy import signal, special

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.lightcurve import LightCurve, some_epochs
from quasarmix.signals.moon import moonlight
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
    "ogle": Survey(4, 240, (100, 450), 1, (0.005, 0.15)),
    "eros": Survey(3, 200, (50, 300), 2, (0.02, 0.2)),
    "gaia": Survey(3, 365, (14, 45), 2, (0.004, 0.04)),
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
    """Return the same object as a poorer survey would see it: shorter, sparser and noisier."""
    rng = _stream(lc, f"degraded {copy}")
    length = _log_uniform(rng, 900, 5000)
    within = (
        np.abs(
            lc.time
            - rng.uniform(
                lc.time[0] + length / 2, max(lc.time[-1] - length / 2, lc.time[0] + length / 2)
            )
        )
        <= length / 2
    )
    if within.sum() >= 2 * FEWEST_EPOCHS:
        lc = some_epochs(lc, within)
    count = round(rng.uniform(min(FEWEST_EPOCHS, len(lc)), len(lc)))
    kept = np.sort(rng.choice(len(lc), count, replace=False))
    noise = _log_uniform(rng, 0.005, 0.1)
    value = lc.value[kept] + rng.normal(0, noise, count)
    error = np.hypot(lc.error[kept], noise)
    band = f"{lc.band} degraded {copy}"
    return LightCurve(lc.time[kept], value, error, object_id=lc.object_id, band=band)


def corrupted(lc: LightCurve) -> LightCurve:
    """Move 3% of the epochs up or down by 0.3 to 1.5 mag, and leave their errors."""
    rng = _stream(lc, "corrupted")
    shift = rng.choice([-1, 1], len(lc)) * rng.uniform(0.3, 1.5, len(lc))
    return replaced(lc, value=lc.value + shift * (rng.random(len(lc)) < 0.03))


def simulated(label: str, per_survey: int) -> Iterator[LightCurve]:
    """Yield sources of one class. Cadences and noise are drawn alike for every class."""
    for name, survey in SURVEYS.items():
        for number in range(per_survey):
            object_id = f"{label} {name} {number}"
            rng = random_stream(SEED, object_id)
            time = _times(rng, survey)
            error = _log_uniform(rng, *survey.error) * rng.lognormal(0, 0.25, len(time))
            source = SIGNALS[label](rng, time)
            noise = noise_with_faults(rng, time, error)
            stated = error * (rng.uniform(1, 2.5) if rng.random() < 0.1 else 1)
            if rng.random() < 0.25:
                noise, stated = _near_the_limit(rng, time, noise, stated)
            value = 19 + source + noise
            yield LightCurve(time, value, stated, object_id=object_id)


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


def noise_with_faults(rng: np.random.Generator, time: Floats, error: Floats) -> Floats:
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
    if rng.random() < 0.35:
        noise += np.median(error) * _log_uniform(rng, 0.1, 0.7) * _zero_points(rng, time)
    return np.clip(noise, -5, 5)


def _near_the_limit(
    rng: np.random.Generator, time: Floats, noise: Floats, stated: Floats
) -> tuple[Floats, Floats]:
    """The Moon adds noise and hides the faint side of it, and errors follow the measured value."""
    light = moonlight(time, rng.uniform(0, 30))
    noise = noise * (1 + rng.uniform(0, 0.8) * light) - rng.uniform(0, 1) * light * stated
    return noise, stated * np.exp(rng.uniform(0.3, 0.8) * noise.clip(-1, 1))


def _zero_points(rng: np.random.Generator, time: Floats) -> Floats:
    """A calibration that steps from one season to the next, and drifts within each."""
    season, day = np.divmod(time + 1, 365.25)
    steps, drifts = rng.standard_normal((2, int(season.max()) + 1))[:, season.astype(int)]
    return steps + rng.random() * drifts * (day - day.mean()) / (day.std() + 1)


def _periodic(rng: np.random.Generator, time: Floats) -> Floats:
    """A pulsating, spotted or eclipsing star with a period from an hour to seven weeks."""
    phase = 2 * np.pi * (time / _log_uniform(rng, 0.04, 50) + rng.random())
    if rng.random() < 0.3:
        depth = np.where(np.cos(phase) > 0, 1, rng.random())
        shape = 2 * depth * np.exp(-((np.sin(phase) / rng.uniform(0.1, 0.7)) ** 2))
    else:
        skew = rng.uniform(0, 0.5)
        shape = np.sin(phase) + skew * np.sin(2 * phase) + skew**2 * np.sin(3 * phase)
    return _log_uniform(rng, 0.02, 0.6) * shape


def _quasar(rng: np.random.Generator, time: Floats) -> Floats:
    """Round numbers, wider than the Stripe 82 population. Half are smoother at short lags."""
    sigma, tau = 0.011 * rng.lognormal(0, 0.55), 600 * rng.lognormal(0, 1.0)
    if rng.random() < 0.5:
        return _walk(rng, time, sigma, tau)
    days = np.arange(time[0] - 200, time[-1] + 2)
    kept = math.exp(-1 / _log_uniform(rng, 2, 25))
    daily = _walk(rng, days, sigma, tau)
    return np.interp(time, days, signal.lfilter([1 - kept], [1, -kept], daily - daily[0]))


def _long_period(rng: np.random.Generator, time: Floats) -> Floats:
    """A Mira or a semiregular star, whose phase, amplitude and mean wander."""
    is_mira = rng.random() < 0.5
    period = _log_uniform(rng, *((130, 650) if is_mira else (40, 350)))
    amplitude = _log_uniform(rng, *((0.35, 2.5) if is_mira else (0.05, 0.6)))
    roughness = rng.uniform(0.03, 0.2 if is_mira else 0.4)
    wander = [_walk(rng, time, roughness * math.sqrt(0.5 / period), 4 * period) for _ in range(3)]
    phase = 2 * np.pi * (time / period + rng.random()) + 2 * wander[0]
    shape = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 6.3))
    return amplitude * (np.exp(wander[1]) * shape + wander[2])


def _eruptive(rng: np.random.Generator, time: Floats) -> Floats:
    """A dwarf nova's outbursts of days, or a flare star's of minutes, over some flickering."""
    value = _walk(rng, time, _log_uniform(rng, 0.01, 0.4), _log_uniform(rng, 0.05, 10) ** 0.5)
    length, height = _log_uniform(rng, 0.02, 15), _log_uniform(rng, 0.4, 4)
    for start in rng.choice(time, 1 + rng.poisson(len(time) * _log_uniform(rng, 0.003, 0.06))):
        age = (time - start) / length + rng.random()
        value = np.minimum(
            value,
            np.where(age > 0, -height * rng.uniform(0.3, 1) * (1 - age / 2), np.inf).clip(None, 5),
        )
    return value


def _transient(rng: np.random.Generator, time: Floats) -> Floats:
    """A point lens, or a supernova on its host, that peaks near some epoch."""
    age = time - rng.choice(time)
    if rng.random() < 0.5:
        u = np.hypot(
            _log_uniform(rng, 0.03, 1), age / _log_uniform(rng, 5, 150) + rng.normal(0, 0.3)
        )
        excess = rng.uniform(0.2, 1) * ((u * u + 2) / (u * np.sqrt(u * u + 4)) - 1)
    else:
        age, fall = age + rng.uniform(0, 20), _log_uniform(rng, 15, 150)
        excess = _log_uniform(rng, 0.5, 15) * special.expit(age / 4) * np.exp(-age.clip(0) / fall)
    return -2.5 * np.log10(1 + excess)


SIGNALS: dict[str, Callable[[np.random.Generator, Floats], Floats]] = {
    "quasar": _quasar,
    "constant": lambda rng, time: np.zeros(len(time)),
    "short-period": _periodic,
    "long-period": _long_period,
    "eruptive": _eruptive,
    "transient": _transient,
}
