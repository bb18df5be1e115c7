"""Any process of a few states: its filter, its smoother, and a sampler that is built on them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
