from .from_archives import fit_population as fit_population
from .model import PopulationModel as PopulationModel
from .result import PopulationFit as PopulationFit
from .sample import POWERS as POWERS
