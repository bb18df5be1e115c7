from .priors import (
    LARGEST_RMS_IN_ERRORS as LARGEST_RMS_IN_ERRORS,
    MU_SD as MU_SD,
    CARMAPrior as CARMAPrior,
    from_survey_prior as from_survey_prior,
)
from .problem import CARMAProblem as CARMAProblem
from .process import CARMA20 as CARMA20, CARMA21 as CARMA21
from .simulate import simulate_carma as simulate_carma
