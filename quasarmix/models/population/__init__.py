"""A joint population of ln σ and ln τ, fitted to the objects' whole likelihoods.

An object is either a member, whose ln σ and ln τ scatter normally about a linear relation with the
covariates, or an outsider, from a fixed broad distribution. θ is the share of outsiders.
A point is one value of all the population's parameters, in the coordinates of `space`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
