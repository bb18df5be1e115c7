"""Columns to light curves.

`roles` says which column is which, from a declaration in `surveys` or from the usual names.
`curves` then builds one curve for each object and band.
"""

from ._options import ReadOptions
from ._read import curves_from_file, curves_from_table, read_light_curve, read_light_curves
from .curves.bands import curves_of
from .roles.layout import object_id_column
from .roles.recognition import recognised
from .roles.sought import SoughtPhotometry
