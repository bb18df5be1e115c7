"""The compiled integrals of a population fit."""
