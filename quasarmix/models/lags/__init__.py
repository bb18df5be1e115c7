"""Curves that follow one source with a delay. It stands on the joint model's bands and series."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
