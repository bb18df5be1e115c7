from ._fit import fit_sample as fit_sample
from ._model import PopulationModel as PopulationModel
from ._result import PopulationFit as PopulationFit
from ._sample import POWERS as POWERS, Curves as Curves, Sample as Sample
