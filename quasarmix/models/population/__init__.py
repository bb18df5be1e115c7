"""A joint population of ln σ and ln τ, fitted to the objects' whole likelihoods."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
