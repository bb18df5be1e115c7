from .error_models import (
    ERROR_MODELS as ERROR_MODELS,
    declare_error_model as declare_error_model,
    default_first as default_first,
    error_model_named as error_model_named,
)
from .lane_kernels import (
    Site as Site,
    Tail as Tail,
    Weight as Weight,
    alpha_at as alpha_at,
    draw_log_odds as draw_log_odds,
    folded_nu as folded_nu,
    inverse_logit as inverse_logit,
    is_outlying as is_outlying,
    log_nu_prior as log_nu_prior,
    log_theta_density as log_theta_density,
    logit as logit,
    prior_over_proposal as prior_over_proposal,
    reflect_log_odds as reflect_log_odds,
    site_of as site_of,
    tail_of as tail_of,
    update_inflation as update_inflation,
    update_nu as update_nu,
    variate_of as variate_of,
    with_likelihood as with_likelihood,
)
from .location import location_posterior as location_posterior
from .loss import huber_loss as huber_loss, mixture_loss as mixture_loss
from .prior import ErrorLaw as ErrorLaw, OutlierPrior as OutlierPrior
from .quadrature import (
    fine_alpha_nodes as fine_alpha_nodes,
    outlier_density as outlier_density,
    write_coarse_alpha_nodes as write_coarse_alpha_nodes,
)
from .sensitivity import prior_sensitivity as prior_sensitivity
from .settings import ERROR_PARAMETERS as ERROR_PARAMETERS, RobustSettings as RobustSettings
from .simulate import Noise as Noise, observed as observed
from .step import MixtureErrors as MixtureErrors
