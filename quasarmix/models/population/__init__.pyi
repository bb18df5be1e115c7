from .from_archives import fit_population as fit_population
from .model import PopulationModel as PopulationModel
from .rehearsals import (
    rehearse_likelihoods as rehearse_likelihoods,
    rehearse_population as rehearse_population,
)
from .result import (
    PopulationFit as PopulationFit,
    is_rest_frame as is_rest_frame,
    ln_estimates as ln_estimates,
    marginal_likelihood_of as marginal_likelihood_of,
    member_residuals as member_residuals,
)
