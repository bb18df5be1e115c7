"""Kinds of random variability, and what the rest of the package asks of each."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
