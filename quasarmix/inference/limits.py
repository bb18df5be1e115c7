"""Which numbers of a summary row are measurements, and which only limits.

A row has verdicts on σ and τ. Those on the other numbers follow from them and from the flags.
"""

from collections.abc import Mapping
from typing import Any

from quasarmix.core.display import to_two_digits
from quasarmix.signals import EVIDENCE_OF_SMOOTHNESS
from .verdicts import LOWER_LIMIT, MEASURED, NOT_MEASURED, UPPER_LIMIT, Verdicts, verdicts_of

_OF_A_DELAYED_CURVE = ("lag_", "width_", "amplitude_")
_OF_SECOND_ORDER = ("tau_short", "response_peak", "tau_perturb", "quality")
#: How the names begin of the columns that `verdict_on` reads.
GROUNDS_OF_VERDICTS = ("flags", *Verdicts._fields, "evidence_smooth", "oscillation_", "tau_perturb")


def may_be_limit(name: str) -> bool:
    """Whether a parameter can be less than measured although the chains have converged."""
    return name.startswith(("sigma", "tau", "sf_inf", *_OF_A_DELAYED_CURVE, *_OF_SECOND_ORDER))


def verdict_on(name: str, row: Mapping[str, Any]) -> str:
    """Return the verdict on one parameter of a fit, given the fit's summary row."""
    name = name.removesuffix("_rest")
    flags = list(filter(None, (row.get("flags") or "").split(",")))
    if "not_converged" in flags:
        return NOT_MEASURED
    if name.startswith(_OF_A_DELAYED_CURVE):
        curve = name.partition("_")[2]
        return NOT_MEASURED if row.get(f"flags_{curve}") else MEASURED

    # A row from an earlier release has flags, but no verdicts.
    stored = [row.get(column) for column in Verdicts._fields]
    sigma, tau = (own or usual for own, usual in zip(stored, verdicts_of(flags), strict=True))
    if name == "sigma" or name.startswith("sigma_"):
        return sigma
    if name == "tau":
        return tau
    if name == "sf_inf":
        # SF∞ = σ√τ grows with an unbounded τ, and is just what the data fix if τ is too short.
        return MEASURED if tau == UPPER_LIMIT else tau
    if name in _OF_SECOND_ORDER:
        return _verdict_on_smoothness(name, sigma, row)
    return MEASURED


def _verdict_on_smoothness(name: str, sigma_verdict: str, row: Mapping[str, Any]) -> str:
    if sigma_verdict in (NOT_MEASURED, LOWER_LIMIT):
        return NOT_MEASURED
    is_smooth = (row.get("evidence_smooth") or 0) > EVIDENCE_OF_SMOOTHNESS
    if is_smooth or (row.get("oscillation_period") or 0) > 0:
        return MEASURED
    # Order (2, 1) is a plain walk for any tau_short, if its tau_perturb is the same.
    is_bounded = name in ("tau_short", "response_peak") and "tau_perturb" not in row
    return UPPER_LIMIT if is_bounded else NOT_MEASURED


def as_limit(name: str, row: Mapping[str, Any]) -> str:
    """Return a text such as "> 340" for a parameter that is only a limit, and else ""."""
    verdict = verdict_on(name, row)
    if verdict not in (LOWER_LIMIT, UPPER_LIMIT):
        return ""
    sign, ending = (">", "_lo") if verdict == LOWER_LIMIT else ("<", "_hi")
    return f"{sign} {to_two_digits(row[name + ending])}"
