from . import plots as plots
from .archive import (
    Archive as Archive,
    open_archive as open_archive,
    verify_archive as verify_archive,
)
from .batch import RowFitter as RowFitter, fit_batch as fit_batch, merge_archives as merge_archives
from .candidates import save_gallery as save_gallery, select as select
from .classify import (
    Classifier as Classifier,
    classify_archive as classify_archive,
    feature_table as feature_table,
    load_classifier as load_classifier,
    region_probability as region_probability,
    train_classifier as train_classifier,
)
from .core.examples import example_path as example_path
from .core.exceptions import QuasarmixError as QuasarmixError, QuasarmixWarning as QuasarmixWarning
from .core.version import __version__ as __version__
from .crosscheck import CrossCheck as CrossCheck, cross_check as cross_check
from .inference import (
    DRWFit as DRWFit,
    Prediction as Prediction,
    Residuals as Residuals,
    compare_fits as compare_fits,
)
from .lightcurve import LightCurve as LightCurve
from .mixture import (
    MixtureErrors as MixtureErrors,
    OutlierPrior as OutlierPrior,
    huber_loss as huber_loss,
    location_posterior as location_posterior,
    mixture_loss as mixture_loss,
    prior_sensitivity as prior_sensitivity,
)
from .models.carma import CARMAFit as CARMAFit, fit_carma as fit_carma
from .models.hierarchical import (
    HierarchicalFit as HierarchicalFit,
    HierarchicalPrior as HierarchicalPrior,
    fit_hierarchical as fit_hierarchical,
)
from .models.joint import (
    JointFit as JointFit,
    fit_joint as fit_joint,
    simulate_joint as simulate_joint,
)
from .models.lags import LagFit as LagFit, fit_lags as fit_lags, simulate_lags as simulate_lags
from .models.population import (
    PopulationFit as PopulationFit,
    PopulationGroups as PopulationGroups,
    compare_populations as compare_populations,
    fit_population as fit_population,
    structure_function as structure_function,
)
from .models.single import (
    DRWEstimate as DRWEstimate,
    estimate_drw as estimate_drw,
    fit_drw as fit_drw,
)
from .photometry import read_light_curve as read_light_curve, read_light_curves as read_light_curves
from .processes.carma import CARMAPrior as CARMAPrior, simulate_carma as simulate_carma
from .processes.drw import (
    SurveyPrior as SurveyPrior,
    Tak2019Prior as Tak2019Prior,
    simulate_drw as simulate_drw,
)
from .publish import write_table as write_table
