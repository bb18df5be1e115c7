from .data import Measurements as Measurements, checked_measurements as checked_measurements
from .fit import fit_hierarchical as fit_hierarchical
from .from_table import fit_table as fit_table
from .model import (
    HierarchicalModel as HierarchicalModel,
    stored_effects as stored_effects,
    stored_measurements as stored_measurements,
)
from .pointwise import chosen_rows as chosen_rows
from .result import HierarchicalFit as HierarchicalFit, with_origin as with_origin
from .settings import (
    HierarchicalPrior as HierarchicalPrior,
    HierarchicalSettings as HierarchicalSettings,
    coefficient_prior as coefficient_prior,
)
from .summary import (
    EXPLANATIONS as EXPLANATIONS,
    Effects as Effects,
    hierarchical_parameters as hierarchical_parameters,
    provenance_of as provenance_of,
    summary_row as summary_row,
)
