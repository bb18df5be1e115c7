"""Several bands and instruments on one damped random walk. It extends the classes of `drw`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
