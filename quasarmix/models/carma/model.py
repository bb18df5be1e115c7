"""The two second-order models, as batches and archives see them."""

from importlib import import_module
from typing import ClassVar

from quasarmix.inference import ProcessModel
from .dataset import SecondOrderCurve
from .result import CARMAFit
from .settings import CARMA20Settings, CARMA21Settings


class CARMA20Model(ProcessModel):
    name = "carma20"
    subject = "CARMA(2,0) fit"
    settings_type: ClassVar[type] = CARMA20Settings
    fit_type = CARMAFit
    dataset_type = SecondOrderCurve

    def load(self) -> None:
        super().load()
        import_module(".evidence", __package__)


class CARMA21Model(CARMA20Model):
    name = "carma21"
    subject = "CARMA(2,1) fit"
    settings_type = CARMA21Settings
