from .approximation import (
    APPROXIMATED_FROM as APPROXIMATED_FROM,
    DRWEstimate as DRWEstimate,
    approximate_draws as approximate_draws,
)
from .estimate import estimate_drw as estimate_drw
from .fit import fit_drw as fit_drw
from .model import DRWModel as DRWModel
from .settings import DRWSettings as DRWSettings
