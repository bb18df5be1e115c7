"""Short lists from an archive: choosing and ranking its rows, and drawing them for the eye."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
