from ._data import WIDEST_LN_GAIN as WIDEST_LN_GAIN, JointData as JointData
from ._fit import fit_joint as fit_joint
from ._model import JointModel as JointModel
from ._result import JointFit as JointFit
from ._settings import JointSettings as JointSettings
from ._simulate import simulate_joint as simulate_joint
