"""Dividing rows into groups, by a column of names or by bins of a column of numbers."""

from typing import Any

import numpy as np

from quasarmix.core.arguments import whole_number
from quasarmix.core.arrays import Array, Bools, Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.photometry import wavelength_of
from .selection import SelectedRows

_DEFAULT_BINS = 3
# Numbers with no more distinct values than this are taken as names, such as those of fields.
_FEW_VALUES = 8
_MOST_GROUPS = 50


def groups_of(rows: SelectedRows, by: str, bins: Any) -> dict[str, Bools]:
    """Return each group's label and rows. Rows outside the bins are added to ``rows.dropped``."""
    values = np.asarray(rows.grouped_by)
    is_text = values.dtype.kind == "U"
    if is_text and bins is not None:
        raise QuasarmixError(f"{by} is not a column of numbers, so it cannot be divided into bins")

    distinct = np.unique(values).tolist()
    if is_text:
        if len(distinct) > _MOST_GROUPS:
            raise QuasarmixError(
                f"{by} has {len(distinct):,} different values, and at most {_MOST_GROUPS} groups "
                "can be compared; choose another column"
            )
        names = in_order_of_wavelength(distinct) if by == "band" else distinct
        return {name: values == name for name in names}
    if bins is None and len(distinct) <= _FEW_VALUES:
        return {f"{value:g}": values == value for value in distinct}

    groups = _binned(values, _edges(values, _DEFAULT_BINS if bins is None else bins, by))
    outside = np.count_nonzero(~np.any(list(groups.values()), axis=0))
    if outside == len(values):
        raise QuasarmixError(
            f"no object is in any bin: {by} runs from {values.min():g} to {values.max():g}"
        )
    if outside:
        rows.dropped[f"outside the bins of {by}"] = int(outside)
    return groups


def in_order_of_wavelength(bands: list[str]) -> list[str]:
    """Return the bands from blue to red, and then any whose wavelength is not known."""
    return sorted(bands, key=lambda band: (wavelength_of(band, "", bands) or np.inf, band))


def _edges(values: Array, bins: Any, by: str) -> Floats:
    """Return the edges that were given, or those of so many bins with equal counts."""
    if np.ndim(bins) == 0:
        count = whole_number(f"the number of bins of {by}", bins, minimum=1, below=_MOST_GROUPS + 1)
        edges = np.unique(np.quantile(values, np.linspace(0, 1, count + 1)))
        return edges if len(edges) > 1 else edges.repeat(2)
    edges = as_floats(f"the bins of {by}", bins)
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise QuasarmixError(f"the bins of {by} must be a count or rising edges, not {bins!r}")
    return edges


def _binned(values: Floats, edges: Floats) -> dict[str, Bools]:
    """Each bin includes its lower edge, and the last also its upper one."""
    # As few digits as tell the edges apart.
    for digits in range(3, 18):
        texts = [f"{edge:.{digits}g}" for edge in edges]
        if len(set(texts)) == len(set(edges.tolist())):
            break
    last = len(edges) - 2
    groups = {}
    for number in range(last + 1):
        upper = edges[number + 1]
        is_below = values <= upper if number == last else values < upper
        groups[f"{texts[number]} to {texts[number + 1]}"] = (edges[number] <= values) & is_below
    return groups
