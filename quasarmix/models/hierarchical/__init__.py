"""The two-level Gaussian model: yᵢ = μᵢ + εᵢ with μᵢ ~ N(xᵢᵀβ, A)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
