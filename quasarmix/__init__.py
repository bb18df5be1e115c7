"""Outlier-robust damped random walk fits of quasar light curves.

The names in ``__all__`` and the functions of `quasarmix.plots` are the public interface.
"""

import lazy_loader

# Each package lists its exports in __init__.pyi, where type checkers see them. They load on first
# use, so that `quasarmix --help` pays for neither numpy nor numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "plots"]  # or `import *` would load matplotlib
