"""An independent check of a fit's posterior: emcee, on a likelihood with no latent variables."""

from .check import cross_check
from .result import CrossCheck
