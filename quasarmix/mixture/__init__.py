"""The error models, their priors and their Gibbs step, for any Gaussian model."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
