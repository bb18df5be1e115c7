"""Columns to light curves.

`roles` says which column is which, from a declaration in `surveys` or from the usual names.
`curves` then builds one curve for each object and band, and `joining` readies those of one object
for a joint fit.
"""

from .curves.band_names import matching
from .curves.bands import curves_of
from .flux import MAG_PER_LN_FLUX
from .joining.gather import (
    as_one_object,
    combined,
    entries_of_one_object,
    is_dict_of_sources,
    without_stray_ids,
)
from .joining.later import by_source, doubt_of_later_epochs, one_curve
from .joining.names import named, unnamed, with_nights_joined
from .joining.nights import may_be_night
from .joining.scales import on_one_axis, share_unit, share_zero, was_read_as_flux
from .options import NO_COLUMN, ReadOptions
from .read import curves_from_file, curves_from_table, read_light_curve, read_light_curves
from .roles.layout import object_id_column
from .roles.recognition import recognised
from .roles.sought import SoughtPhotometry
from .wavelengths import WAVELENGTHS, is_swift_or_wise, wavelength_of
