"""Fits across the objects of an archive."""

from ._fit import fit_population
from ._from_table import fit_table
