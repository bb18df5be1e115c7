from .favoured import favoured_draws as favoured_draws
from .modes import Mode as Mode, find_modes as find_modes
from .precision import suits_single_precision as suits_single_precision
from .priors import (
    FLUX_SCATTER_IN_MAGNITUDES as FLUX_SCATTER_IN_MAGNITUDES,
    Prior as Prior,
    SurveyPrior as SurveyPrior,
    Tak2019Prior as Tak2019Prior,
    check_numbers as check_numbers,
    in_data_units as in_data_units,
    log_normal_priors as log_normal_priors,
)
from .problem import DRWProblem as DRWProblem, hyperprior as hyperprior, standardise as standardise
from .process import DRW as DRW
from .sampler import DRWSampler as DRWSampler, Snapshot as Snapshot
from .simulate import latent_path as latent_path, simulate_drw as simulate_drw
from .starts import empty_chains as empty_chains, prior_bulk as prior_bulk
