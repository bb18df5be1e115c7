from .data import WIDEST_LN_GAIN as WIDEST_LN_GAIN, JointData as JointData
from .fit import fit_joint as fit_joint
from .model import JointModel as JointModel
from .result import JointFit as JointFit
from .simulate import simulate_joint as simulate_joint
