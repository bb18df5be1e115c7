"""The settings of a second-order process that is fitted to one band."""

from dataclasses import dataclass, field
from typing import Any

from quasarmix.inference import CurveSettings
from quasarmix.processes.carma import CARMA20, CARMA21, CARMAPrior, from_survey_prior
from quasarmix.processes.drw import SurveyPrior


@dataclass(frozen=True, kw_only=True)
class CARMA20Settings(CurveSettings):
    """The options of `fit_carma`. A prior may be given by name, or as a `SurveyPrior`."""

    process = CARMA20

    prior: CARMAPrior = field(default_factory=CARMAPrior)
    jitter: bool = True

    def _checked_prior(self) -> Any:
        if isinstance(self.prior, SurveyPrior):
            return from_survey_prior(self.prior)
        return super()._checked_prior()


@dataclass(frozen=True, kw_only=True)
class CARMA21Settings(CARMA20Settings):
    """The same options, for order (2, 1)."""

    process = CARMA21
