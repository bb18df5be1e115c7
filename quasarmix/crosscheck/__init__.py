"""The posterior of a fit by another road: emcee, on a likelihood with no latent variables."""

from ._check import cross_check
from ._result import CrossCheck
