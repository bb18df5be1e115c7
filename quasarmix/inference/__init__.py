"""The one way from light curves to a result: correct, sample, judge and record."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
