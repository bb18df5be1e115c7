"""What is being plotted, as far as the fit interface says."""

from typing import Any

from quasarmix.core.arrays import Bools
from quasarmix.core.chains import outlier_mask
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit, Parameter, checked_fit, has_chains
from quasarmix.inference import CurveFit


def require(result: Any, *kinds: type) -> None:
    """Refuse a result that a plot cannot show."""
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise QuasarmixError(f"this plot needs a {wanted}, not {type(result).__name__}")


def require_curve_fit(result: Any) -> None:
    """Refuse a result that is not the fit of a process to light curves."""
    if not isinstance(result, CurveFit):
        raise QuasarmixError(f"this plot needs a DRWFit, not {type(result).__name__}")


def parameters(fit: Fit, *, with_details: bool = False) -> dict[str, Parameter]:
    """Return the sampled parameters of any fit."""
    draws = checked_fit(fit).posterior
    shown = [p for p in fit._parameters() if p.name in draws and (with_details or not p.is_detail)]
    return {p.name: p._replace(draws=draws[p.name]) for p in shown}


def title_of(fit: Fit) -> str:
    """Return a figure's title. It carries the flags, so that no picture travels without them."""
    flags = f"\nFlags: {', '.join(fit.flags)}" if fit.flags else ""
    method = "" if has_chains(fit) else ", normal approximation"
    return f"{fit._observations.name}: {fit.settings.noise}{method}{flags}"


def outliers_of(fit: Fit) -> Bools:
    """Return the data that the fit's summary counts as outliers."""
    return outlier_mask(fit.posterior, fit.outlier_probability)
