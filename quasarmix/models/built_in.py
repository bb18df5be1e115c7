"""The models that come with the package. `core.registry` loads this list when first asked."""

from quasarmix.models.carma import CARMA20Model, CARMA21Model
from quasarmix.models.hierarchical import HierarchicalModel
from quasarmix.models.joint import JointModel
from quasarmix.models.lags import LagModel
from quasarmix.models.population import PopulationModel
from quasarmix.models.single import DRWModel

#: The first is the default model of commands and batches.
MODELS = (
    DRWModel(),
    JointModel(),
    CARMA20Model(),
    CARMA21Model(),
    LagModel(),
    HierarchicalModel(),
    PopulationModel(),
)
