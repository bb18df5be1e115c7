from .fit import fit_carma as fit_carma
from .model import CARMA20Model as CARMA20Model, CARMA21Model as CARMA21Model
from .result import CARMAFit as CARMAFit
