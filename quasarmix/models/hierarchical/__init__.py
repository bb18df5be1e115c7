"""The two-level Gaussian model: yᵢ = μᵢ + εᵢ with μᵢ ~ N(xᵢᵀβ, A)."""

from ._data import checked_measurements
from ._fit import fit_hierarchical
from ._model import HierarchicalModel
from ._result import HierarchicalFit, with_origin
from ._settings import HierarchicalPrior, HierarchicalSettings, coefficient_prior
