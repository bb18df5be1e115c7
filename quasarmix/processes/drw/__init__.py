"""The damped random walk, dY = −(Y − μ) dt/τ + σ dB: its priors, filter and sampler."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
