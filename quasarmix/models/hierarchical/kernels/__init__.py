"""The compiled sampler. The random effects are integrated out of every step."""
