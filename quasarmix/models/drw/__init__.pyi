from ._approximation import (
    APPROXIMATED_FROM as APPROXIMATED_FROM,
    DRWEstimate as DRWEstimate,
    approximate_draws as approximate_draws,
)
from ._checks import Residuals as Residuals
from ._estimate import estimate_drw as estimate_drw
from ._fit import fit_drw as fit_drw
from ._flags import EXPLANATIONS as EXPLANATIONS, cadence as cadence
from ._model import DRWModel as DRWModel
from ._predict import Prediction as Prediction
from ._priors import (
    Prior as Prior,
    SurveyPrior as SurveyPrior,
    Tak2019Prior as Tak2019Prior,
    centre_and_scatter as centre_and_scatter,
    in_data_units as in_data_units,
)
from ._result import DRWFit as DRWFit
from ._settings import DRWSettings as DRWSettings
from ._shared_outliers import (
    outlier_log_likelihood as outlier_log_likelihood,
    shared_outliers as shared_outliers,
)
from ._simulate import simulate_drw as simulate_drw
from ._summary import derived_draws as derived_draws, rest_frame as rest_frame
from ._surface import tabulate_likelihood as tabulate_likelihood
from ._traits import TRAITS as TRAITS, traits_of as traits_of
