"""The posterior of a fit by another road: emcee, on a likelihood with no latent variables."""

from .check import cross_check
from .result import CrossCheck
