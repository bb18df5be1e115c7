from .design import LEVEL_SD as LEVEL_SD, Design as Design
from .fit import fit_lags as fit_lags
from .model import LagModel as LagModel
from .result import LagFit as LagFit
from .simulate import simulate_lags as simulate_lags
from .standard import Standard as Standard
from .summary import echoes_of_law as echoes_of_law
