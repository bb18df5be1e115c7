"""Signs that the curves of a joint fit are not simultaneous: their names, and a test for a lag.

The test regresses one curve on another's latent curve, shifted by each trial lag. The residuals
are a damped random walk of their own, which takes up microlensing and changes of colour. So a lag
gains only by matching the variations, and nothing by moving the curves apart.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import id_from_path
from .kernels.nights import FEWEST_NIGHTS, nights_of
from .red_noise import RedNoise, clean_nights

# Gains in ln likelihood over no lag. benchmarks/lags.py measures what they catch.
_EVIDENCE_BETWEEN_BANDS = 7.0
_EVIDENCE_WITHIN_BAND = 5.0
_EVIDENCE_BETWEEN_LETTERS = 4.0
# The longest known delays between lensed images are several years, but few are above this.
_LONGEST_LAG = 1000.0
_LONGEST_SHARE_OF_BASELINE = 0.6
# Trial lags as shares of the longest. They lie closest near 0, where most lags are.
_TRIALS = np.linspace(-1, 1, 201) * np.abs(np.linspace(-1, 1, 201))
_MOST_CURVES_TESTED = 30
_MOST_IMAGES_NAMED = 4

_IMAGE = re.compile(r"(?<![a-z])im(?:age|g)[-_ ]?([a-f][12]?|\d)(?![a-z\d])", re.IGNORECASE)
_LETTER = re.compile(r"(?:.*[-_ ])?([A-F][12]?|[a-d])|([A-F][12]?)[-_ ].*")


class Lag(NamedTuple):
    """`late` follows `early` by `days`, which gains `evidence` in ln likelihood over no lag."""

    evidence: float
    days: float
    early: LightCurve
    late: LightCurve


def remarks_on_lags(curves: Sequence[LightCurve]) -> list[str]:
    """Return a warning if the curves lag one another, or are named as lensed images are."""
    clear = [lag for lag in lags_among(curves) if lag.evidence > _evidence_needed(lag)]
    if clear:
        lag = max(clear, key=lambda each: each.evidence)
        late = _name(lag.late, lag.early)
        early = _name(lag.early, lag.late)
        days = float(f"{lag.days:.2g}")
        cause = f"{late} seems to lag {early} by {days:g} days, as a lensed image or an echo does"
    elif images := _image_names(curves):
        cause = (
            f"{', '.join(images[:_MOST_IMAGES_NAMED])} are named like the images of a lensed "
            "quasar, which lag one another"
        )
    else:
        return []
    return [
        f"the curves are fitted as simultaneous, but {cause}. That biases sigma and tau, so fit "
        "each image or curve alone"
    ]


def _image_names(curves: Sequence[LightCurve]) -> list[str]:
    """Return the curves' names as lensed images, if the names can mean nothing else."""
    called_images = set()
    for lc in curves:
        names = [lc.band, lc.instrument, lc.origin.columns.get("value", ""), _file_name(lc)]
        if found := _IMAGE.search(" ".join(names)):
            called_images.add(f"image {found[1].upper()}")
    if len(called_images) > 1:
        return sorted(called_images)
    # Telescopes can have any letters, unless the survey is one of lenses.
    are_lensed = all(lc.origin.survey == "COSMOGRAIL" for lc in curves)
    letters = {_letter(lc.band or (lc.instrument if are_lensed else "")) for lc in curves}
    # B and C are filters too, but A is none.
    if len(letters) > 1 and all(letters) and letters & {"A", "A1"}:
        return sorted(letters)
    return []


def _letter(name: str) -> str:
    """Return the A of a name such as A, mag_A or A_r, or else nothing."""
    found = _LETTER.fullmatch(name)
    return (found[1] or found[2]).upper() if found else ""


def _evidence_needed(lag: Lag) -> float:
    """Ask least of curves named like images, and most of filters, whose colours can mimic a lag."""
    if _letter(_name(lag.early, lag.late)) and _letter(_name(lag.late, lag.early)):
        return _EVIDENCE_BETWEEN_LETTERS
    if lag.early.band == lag.late.band:
        return _EVIDENCE_WITHIN_BAND
    return _EVIDENCE_BETWEEN_BANDS


def _name(lc: LightCurve, other: LightCurve) -> str:
    """Name a curve by what tells it from the other."""
    words = []
    if lc.instrument != other.instrument:
        words.append(lc.instrument)
    if lc.band != other.band:
        words.append(lc.band)
    return " ".join(dict.fromkeys(filter(None, words))) or _file_name(lc) or "one curve"


def _file_name(lc: LightCurve) -> str:
    return id_from_path(lc.origin.source)


def lags_among(curves: Sequence[LightCurve]) -> Iterator[Lag]:
    """Yield the best lag between each curve and the fuller one that it overlaps most."""
    longest = sorted(curves, key=len, reverse=True)[:_MOST_CURVES_TESTED]
    if len(longest) < 2:
        return
    tested: list[tuple[LightCurve, RedNoise]] = []
    for lc in longest:
        night = nights_of(lc.time)
        if night[-1] < FEWEST_NIGHTS:
            continue
        nights = clean_nights(lc.time, lc.value, lc.error, night)
        overlaps = [_shared_nights(nights, other) for _, other in tested]
        if max(overlaps, default=0) >= FEWEST_NIGHTS:
            partner, partner_nights = tested[int(np.argmax(overlaps))]
            evidence, days = _best_lag(partner_nights, nights)
            if days > 0:
                yield Lag(evidence, days, early=partner, late=lc)
            elif days < 0:
                yield Lag(evidence, -days, early=lc, late=partner)
        tested.append((lc, nights))


def _shared_nights(one: RedNoise, other: RedNoise) -> int:
    """Return the fewer of the two curves' nights in the time that both cover."""
    start = max(one.time[0], other.time[0])
    end = min(one.time[-1], other.time[-1])
    counts = [np.count_nonzero((start <= each.time) & (each.time <= end)) for each in (one, other)]
    return int(min(counts))


def _best_lag(reference: RedNoise, echo: RedNoise) -> tuple[float, float]:
    """Return the evidence for the best lag of `echo` against no lag, and that lag in days."""
    longest = _LONGEST_SHARE_OF_BASELINE * min(reference.baseline, echo.baseline)
    lags = _TRIALS * min(longest, _LONGEST_LAG)
    # A lag within one gap would gain just by averaging the noise of neighbouring nights.
    lags = lags[(lags == 0) | (np.abs(lags) >= min(reference.cadence, echo.cadence))]
    # Each curve is regressed on the other, because chance seldom favours one lag both ways.
    forward = _latent_at(reference, echo.time - lags[:, None])
    backward = _latent_at(echo, reference.time + lags[:, None])
    best = int((_correlations(echo, forward) + _correlations(reference, backward)).argmax())
    if lags[best] == 0:
        return 0.0, 0.0
    # The scan held the walks fixed. These gains refit them, since a match leaves them less to do.
    no_lag = len(lags) // 2
    gain_forward = echo.gain(forward[best]) - echo.gain(forward[no_lag])
    gain_backward = reference.gain(backward[best]) - reference.gain(backward[no_lag])
    return min(gain_forward, gain_backward), float(lags[best])


def _latent_at(nights: RedNoise, times: Floats) -> Floats:
    """Interpolate a curve's latent values, about their mean and in units of its errors."""
    latent = nights.latent_curve()
    return np.interp(times, nights.time, (latent - latent.mean()) / nights.unit)


def _correlations(echo: RedNoise, signals: Floats) -> Floats:
    """Return each row's correlation with the curve, once both are whitened by the curve's walk."""
    whitened = echo.whitened(echo.steps(echo.walk), *signals)
    value = whitened[1]
    rows = whitened[2:]
    return rows @ value / np.sqrt(np.maximum((rows**2).sum(axis=1) * (value @ value), 1e-300))
