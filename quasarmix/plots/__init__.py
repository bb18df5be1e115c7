"""Figures of fits and archives.

Each function returns the matplotlib figure that it drew on. That is a new pyplot figure, unless
it is given an Axes as `ax`; a plot of several panels divides the place of that Axes among them.
"""

from .bands import amplitudes
from .chains import autocorrelation, corner, trace
from .ensemble import ensemble_structure_function
from .epochs import light_curve, residuals
from .gallery_page import GalleryPage as GalleryPage
from .hierarchical_fit import shrinkage
from .lag_fit import lags
from .outliers import outlier_probability
from .overlays import cross_check, error_models
from .overview_page import overview
from .periods import folded, periodogram
from .population_fit import population
from .survey import sigma_tau
from .variability import power_spectrum, structure_function

__all__ = [
    "amplitudes",
    "autocorrelation",
    "corner",
    "cross_check",
    "ensemble_structure_function",
    "error_models",
    "folded",
    "lags",
    "light_curve",
    "outlier_probability",
    "overview",
    "periodogram",
    "population",
    "power_spectrum",
    "residuals",
    "shrinkage",
    "sigma_tau",
    "structure_function",
    "trace",
]
