from .binned import Binned as Binned, BinnedResiduals as BinnedResiduals
from .ensemble.structure import structure_function as structure_function
from .from_archives import fit_population as fit_population
from .grouping import in_order_of_wavelength as in_order_of_wavelength
from .groups import PopulationGroups as PopulationGroups, compare_populations as compare_populations
from .model import PopulationModel as PopulationModel
from .rehearsals import (
    rehearse_likelihoods as rehearse_likelihoods,
    rehearse_population as rehearse_population,
)
from .result import (
    PopulationFit as PopulationFit,
    is_rest_frame as is_rest_frame,
    ln_estimates as ln_estimates,
    narrowed as narrowed,
    sample_of as sample_of,
    widened as widened,
)
from .summary import LARGEST_MISFIT as LARGEST_MISFIT
