"""The second-order processes, CARMA(2,0) and CARMA(2,1), on the general filter."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
