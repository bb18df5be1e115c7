from .data import WIDEST_LN_GAIN as WIDEST_LN_GAIN, JointData as JointData
from .dataset import JointDataset as JointDataset
from .fit import fit_joint as fit_joint
from .model import (
    BANDS as BANDS,
    INSTRUMENT_COLUMN as INSTRUMENT_COLUMN,
    JointModel as JointModel,
    WholeObjectModel as WholeObjectModel,
    job_of as job_of,
)
from .names import column_name as column_name
from .result import JointFit as JointFit
from .settings import JointSettings as JointSettings, band_names as band_names
from .simulate import simulate_joint as simulate_joint
from .summary import provenance_of as provenance_of
