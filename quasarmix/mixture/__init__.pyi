from .error_models import (
    ERROR_MODELS as ERROR_MODELS,
    declare_error_model as declare_error_model,
    default_first as default_first,
    error_model_named as error_model_named,
)
from .location import location_posterior as location_posterior
from .loss import huber_loss as huber_loss, mixture_loss as mixture_loss
from .predictive import log_predictive_density as log_predictive_density
from .prior import ErrorLaw as ErrorLaw, OutlierPrior as OutlierPrior
from .quadrature import (
    fine_alpha_nodes as fine_alpha_nodes,
    write_coarse_alpha_nodes as write_coarse_alpha_nodes,
)
from .sensitivity import prior_sensitivity as prior_sensitivity
from .settings import ERROR_PARAMETERS as ERROR_PARAMETERS, RobustSettings as RobustSettings
from .simulate import (
    GROSS_ERROR as GROSS_ERROR,
    Noise as Noise,
    drawn_errors as drawn_errors,
    inlying_errors as inlying_errors,
    observed as observed,
)
from .starts import first_inflation as first_inflation, starting_tails as starting_tails
from .step import MixtureErrors as MixtureErrors
