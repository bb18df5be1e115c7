"""The two second-order models, as batches and archives see them."""

from importlib import import_module
from typing import ClassVar

from quasarmix.core.units import DAYS, Meaning
from quasarmix.inference import ProcessModel
from .dataset import SecondOrderCurve
from .result import CARMAFit
from .settings import CARMA20Settings, CARMA21Settings

_OF_OSCILLATION = {
    "oscillation_probability": Meaning("probability that the process oscillates"),
    "oscillation_period": Meaning("period of that oscillation", DAYS),
}


class CARMA20Model(ProcessModel):
    name = "carma20"
    subject = "CARMA(2,0) fit"
    settings_type: ClassVar[type] = CARMA20Settings
    fit_type = CARMAFit
    dataset_type = SecondOrderCurve

    def own_meaning(self, name: str) -> Meaning | None:
        return _OF_OSCILLATION.get(name) or super().own_meaning(name)

    def load(self) -> None:
        super().load()
        import_module(".evidence", __package__)


class CARMA21Model(CARMA20Model):
    name = "carma21"
    subject = "CARMA(2,1) fit"
    settings_type = CARMA21Settings
