"""Signs that the curves of a joint fit are not simultaneous: their names, and a test for a lag.

The test regresses one curve on another's latent curve, shifted by each trial lag. The residuals
are a damped random walk of their own, which takes up microlensing and changes of colour. So a lag
raises the likelihood only if it lines up the variations, not merely by moving the curves apart.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import id_from_path
from .kernels.nights import FEWEST_NIGHTS, nights_of
from .kernels.regression import RESIDUAL
from .red_noise import RedNoise, clean_nights

# The gains in ln likelihood over no lag that earn a warning. benchmarks/lags.py measures what they
# catch. "Letters" are names like those of lensed images, such as A and B.
_EVIDENCE_BETWEEN_BANDS = 7.0
_EVIDENCE_WITHIN_BAND = 5.0
_EVIDENCE_BETWEEN_LETTERS = 4.0
# The longest known delays between lensed images are several years, but few exceed this many days.
_LONGEST_LAG = 1000.0
_LONGEST_SHARE_OF_BASELINE = 0.6
# Trial lags as shares of the longest. They lie closest near 0, where most lags are.
_EVEN_STEPS = np.linspace(-1, 1, 201)
_TRIAL_SHARES = _EVEN_STEPS * np.abs(_EVEN_STEPS)
_MOST_CURVES_TESTED = 30
_MOST_IMAGES_NAMED = 4

# A name such as imageA, img_b or image 2.
_IMAGE = re.compile(r"(?<![a-z])im(?:age|g)[-_ ]?([a-f][12]?|\d)(?![a-z\d])", re.IGNORECASE)
# An image's letter at the end of a name, as in A or mag_A1, or at its start, as in A_r.
_LETTER = re.compile(r"(?:.*[-_ ])?([A-F][12]?|[a-d])|([A-F][12]?)[-_ ].*")


class Lag(NamedTuple):
    """`late` follows `early` by `days`, which gains `evidence` in ln likelihood over no lag."""

    evidence: float
    days: float
    early: LightCurve
    late: LightCurve


def remarks_on_lags(curves: Sequence[LightCurve]) -> list[str]:
    """Return a warning if the curves lag one another, or are named as lensed images are."""
    significant = [lag for lag in lags_among(curves) if lag.evidence > _evidence_needed(lag)]
    if significant:
        strongest = max(significant, key=lambda lag: lag.evidence)
        late = _name(strongest.late, strongest.early)
        early = _name(strongest.early, strongest.late)
        days = float(f"{strongest.days:.2g}")  # two figures, but 120 and not 1.2e+02
        cause = f"{late} seems to lag {early} by {days:g} days, as a lensed image or an echo does"
    elif images := image_names(curves):
        cause = (
            f"{', '.join(images[:_MOST_IMAGES_NAMED])} are named like the images of a lensed "
            "quasar, which lag one another"
        )
    else:
        return []
    return [
        f"the curves are fitted as simultaneous, but {cause}. That biases sigma and tau, so fit "
        "each image or curve alone. To measure the lag, use --model lags (fit_lags)"
    ]


def image_names(curves: Sequence[LightCurve]) -> list[str]:
    """Return the curves' names as lensed images, if the names can mean nothing else."""
    called_images = set()
    for lc in curves:
        names = [lc.band, lc.instrument, lc.origin.columns.get("value", ""), _file_name(lc)]
        match = _IMAGE.search(" ".join(names))
        if match:
            called_images.add(f"image {match[1].upper()}")
    if len(called_images) > 1:
        return sorted(called_images)

    # An instrument's letter may be a telescope's, so it counts only in a survey of lenses.
    are_lensed = all(lc.origin.survey == "COSMOGRAIL" for lc in curves)
    if are_lensed:
        letters = {_letter(lc.band or lc.instrument) for lc in curves}
    else:
        letters = {_letter(lc.band) for lc in curves}
    # B and C are also the names of filters, but A is not.
    if len(letters) > 1 and all(letters) and letters & {"A", "A1"}:
        return sorted(letters)
    return []


def _letter(name: str) -> str:
    """Return the A of a name such as A, mag_A or A_r, or an empty string if it has none."""
    match = _LETTER.fullmatch(name)
    if not match:
        return ""
    at_end, at_start = match.groups()
    return (at_end or at_start).upper()


def _evidence_needed(lag: Lag) -> float:
    """Return the evidence that a lag needs to earn a warning.

    Curves that are named like images need the least. Different bands need the most, because changes
    of colour can mimic a lag.
    """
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
    distinct_words = dict.fromkeys(word for word in words if word)
    return " ".join(distinct_words) or _file_name(lc) or "one curve"


def _file_name(lc: LightCurve) -> str:
    return id_from_path(lc.origin.source)


def lags_among(curves: Sequence[LightCurve]) -> Iterator[Lag]:
    """Yield the best lag between each curve and whichever longer curve it overlaps most."""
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
    counts = [np.count_nonzero((start <= time) & (time <= end)) for time in (one.time, other.time)]
    return int(min(counts))


def _best_lag(reference: RedNoise, echo: RedNoise) -> tuple[float, float]:
    """Return the evidence for the best lag of `echo` against no lag, and that lag in days."""
    longest = _LONGEST_SHARE_OF_BASELINE * min(reference.baseline, echo.baseline)
    lags = _TRIAL_SHARES * min(longest, _LONGEST_LAG)
    # A lag within one gap would gain just by averaging the noise of neighbouring nights.
    lags = lags[(lags == 0) | (np.abs(lags) >= min(reference.cadence, echo.cadence))]

    # Each curve is regressed on the other, because chance seldom favours one lag both ways.
    forward = _latent_at(reference, echo.time - lags[:, None])
    backward = _latent_at(echo, reference.time + lags[:, None])
    correlation = _correlations(echo, forward) + _correlations(reference, backward)
    best = int(correlation.argmax())
    if lags[best] == 0:
        return 0.0, 0.0

    # The scan held the walks fixed. These gains refit them, since a true lag leaves smaller
    # residuals for a walk to explain.
    no_lag = len(lags) // 2
    gain_forward = echo.gain(forward[best]) - echo.gain(forward[no_lag])
    gain_backward = reference.gain(backward[best]) - reference.gain(backward[no_lag])
    return min(gain_forward, gain_backward), float(lags[best])


def _latent_at(nights: RedNoise, times: Floats) -> Floats:
    """Interpolate a curve's latent values, about their mean and in units of its errors."""
    latent = nights.latent_curve(nights.walk)
    return np.interp(times, nights.time, (latent - latent.mean()) / nights.unit)


def _correlations(echo: RedNoise, signals: Floats) -> Floats:
    """Return each row's correlation with the curve, once both are whitened by the curve's walk."""
    whitened = echo.whitened(echo.steps(echo.walk), *signals)
    value = whitened[RESIDUAL]
    rows = whitened[RESIDUAL + 1 :]
    squared_norms = (rows**2).sum(axis=1) * (value @ value)
    return rows @ value / np.sqrt(np.maximum(squared_norms, 1e-300))
