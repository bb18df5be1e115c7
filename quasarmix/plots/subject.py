"""What the plots ask of a fit. They ask through its interface, and know no model by name."""

from collections.abc import Sequence
from typing import Any

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit, Parameter, checked_fit, has_chains
from quasarmix.core.registry import model_of, require_simultaneous
from quasarmix.inference import CurveFit, dataset_of


def require(result: Any, *kinds: type) -> None:
    """Refuse a result that a plot cannot show."""
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise QuasarmixError(f"this plot needs a {wanted}, not {type(result).__name__}")


def require_curve_fit(result: Any) -> None:
    """Refuse a result that is not the fit of a process to light curves."""
    if not isinstance(result, CurveFit):
        raise QuasarmixError(f"this plot needs a DRWFit or a CARMAFit, not {type(result).__name__}")
    require_simultaneous(result.settings, "this plot")


def bands_of(fit: CurveFit) -> Sequence[Any]:
    """Return the bands that each get a panel and an amplitude, or none for a fit of one curve.

    A model says that it has such bands by listing "amplitudes" among its plots.
    """
    if "amplitudes" not in model_of(fit.settings).plots:
        return ()
    return dataset_of(fit).data.bands


def parameters(fit: Fit, *, with_details: bool = False) -> dict[str, Parameter]:
    """Return the sampled parameters of any fit by name, each with its draws."""
    posterior = checked_fit(fit).posterior
    shown = {}
    for parameter in fit._parameters():
        if parameter.name in posterior and (with_details or not parameter.is_detail):
            shown[parameter.name] = parameter._replace(draws=posterior[parameter.name])
    return shown


def title_of(fit: Fit) -> str:
    """Return a figure's title. It carries the flags, so that no picture travels without them."""
    flags = f"\nFlags: {', '.join(fit.flags)}" if fit.flags else ""
    method = "" if has_chains(fit) else ", normal approximation"
    noise = fit.settings.noise
    if isinstance(fit, CurveFit) and not fit.settings.process.is_walk:
        noise = f"{fit.settings.process.label}, {noise}"
    return f"{fit._observations.name}: {noise}{method}{flags}"
