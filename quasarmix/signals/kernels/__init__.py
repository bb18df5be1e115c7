"""Compiled loops over the epochs of one curve."""
