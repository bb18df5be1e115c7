from .from_archives import fit_population as fit_population
from .model import PopulationModel as PopulationModel
from .result import (
    PopulationFit as PopulationFit,
    is_rest_frame as is_rest_frame,
    ln_estimates as ln_estimates,
    marginal_likelihood_of as marginal_likelihood_of,
    member_residuals as member_residuals,
)
