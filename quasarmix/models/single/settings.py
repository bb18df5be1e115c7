"""The settings of a damped random walk that is fitted to one band."""

from dataclasses import dataclass, field

from quasarmix.inference import CurveSettings
from quasarmix.processes.drw import DRW, Prior, Tak2019Prior


@dataclass(frozen=True, kw_only=True)
class DRWSettings(CurveSettings):
    """The options of `fit_drw`. A prior may be given by name, and a seed of None is drawn."""

    process = DRW
    why_no_estimates = None

    prior: Prior = field(default_factory=Tak2019Prior)
