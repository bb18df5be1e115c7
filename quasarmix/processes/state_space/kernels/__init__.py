"""The general filter and its sampler, in sixteen lanes of double precision."""
