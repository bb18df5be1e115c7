"""Figures of fits and archives.

Each function returns the matplotlib figure that it drew on. That is a new pyplot figure, unless
it is given an Axes as `ax`; a plot of several panels divides the place of that Axes among them.
"""

from ._bands import amplitudes
from ._chains import autocorrelation, corner, trace
from ._epochs import light_curve, residuals
from ._outliers import outlier_probability
from ._overlays import cross_check, error_models
from ._overview import overview
from ._population import population
from ._shrinkage import shrinkage
from ._survey import sigma_tau
from ._variability import power_spectrum, structure_function

__all__ = [
    "amplitudes",
    "autocorrelation",
    "corner",
    "cross_check",
    "error_models",
    "light_curve",
    "outlier_probability",
    "overview",
    "population",
    "power_spectrum",
    "residuals",
    "shrinkage",
    "sigma_tau",
    "structure_function",
    "trace",
]
