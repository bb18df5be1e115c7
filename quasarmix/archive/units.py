"""The attributes that give the units of an archive's datasets, for those who use other tools."""

from collections.abc import Collection

import h5py
import numpy as np

from quasarmix.core.arrays import Arrays, decoded
from quasarmix.core.registry import stored_model
from quasarmix.core.units import shared_unit
from .blocks import Header, to_json


def data_units_in(summary: Arrays) -> set[str]:
    """Return the distinct units of some rows' data."""
    return set(decoded(np.unique(summary["unit"])).tolist()) if "unit" in summary else set()


def write_units(
    file: h5py.File, header: Header, columns: Collection[str], data_units: Collection[str]
) -> None:
    """Give each dataset that has a unit the attribute ``units``, as netCDF readers call it."""
    model = stored_model(header.model, lambda: columns)
    if model is None:
        return
    data_unit = shared_unit(data_units)

    def unit_of(name: str) -> str:
        meaning = model.meaning_of(name)
        return meaning.unit_for(data_unit) if meaning else ""

    of_columns = {name: unit_of(name) for name in columns if unit_of(name)}
    file.attrs["summary_units"] = to_json(of_columns)
    # Draws are named as the summary's columns are.
    for group, prefix in {"posterior": "", "crosscheck": "", "data": "data/"}.items():
        for name in file.get(group, ()):
            if unit := unit_of(prefix + name):
                file[group][name].attrs["units"] = unit
