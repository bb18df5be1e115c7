"""One band's epochs from several inputs, such as a survey's nights, as one light curve."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import (
    LightCurve,
    from_inputs,
    input_of_each_epoch,
    inputs_of,
    label,
    some_epochs,
)
from quasarmix.origin import with_facts_of
from ..curves.units import as_measured, in_fitted_unit
from ..doubts.levels import offset_group
from .scales import on_one_axis

_REPLACED = "replaced by a later input"


def one_curve(
    curves: Sequence[LightCurve], *, as_flux: bool, fitted: Sequence[LightCurve] = ()
) -> tuple[LightCurve, list[tuple[LightCurve, str]]]:
    """Return the curve that one input with all these epochs would give, and each misfit and why.

    Where several have an epoch at the same time, the last counts. `as_flux` is the reader's option.
    `fitted` are those of the curves that a fit has already, and that others must fit in with.
    """
    # The reader chose each curve's unit, and perhaps its zero, from that curve's epochs alone.
    filled = [lc for lc in curves if len(lc)]
    is_to_convert = any(lc.is_flux or lc.origin.is_relative_to_median for lc in filled) and any(
        lc.origin.conversion or lc.origin.is_relative_to_median or lc.origin.is_flux_near_zero
        for lc in filled
    )
    prepared = as_measured if is_to_convert else lambda lc: lc
    standard = _standard(curves, fitted)
    fitting, misfits = [], []
    is_before_standard = True
    for lc in curves:
        if lc is standard:
            is_before_standard = False
        try:
            if lc is not standard and len(lc):
                _check_alike(prepared(standard), prepared(lc))
            fitting.append(lc)
        except QuasarmixError as error:
            is_replaced = is_before_standard and np.isin(lc.time, standard.time).all()
            if not is_replaced:
                misfits.append((lc, str(error)))
    if len(fitting) == 1:
        return standard, misfits
    whole = reduce(_with_later_epochs, [lc if not len(lc) else prepared(lc) for lc in fitting])
    return _converted(whole, as_flux=as_flux) if is_to_convert else whole, misfits


def by_source(lc: LightCurve) -> Iterator[LightCurve]:
    """Yield the epochs that each input gave. Whose the dropped rows were is not known."""
    owners = input_of_each_epoch(lc)
    for number, source in enumerate(inputs_of(lc)):
        origin = replace(lc.origin, source=source, joined=(), runs=())
        own = some_epochs(replaced(lc, origin=origin), owners == number)
        yield replaced(own, dropped={}) if lc.origin.joined else own


def doubt_of_later_epochs(whole: LightCurve, later: LightCurve) -> str:
    """Say so if the epochs that came from `later` lie at another level than the rest."""
    found = offset_group(whole, np.isin(whole.time, later.time).astype(np.int64))
    if found is None:
        return ""
    return (
        f"{later.origin.source or 'the new data'} ({label(whole)}): these epochs are offset from "
        f"the earlier ones by {abs(found[1]):.2g} {whole.unit}. If they are from another "
        "instrument or object, fit them apart, or with --joint"
    )


def _standard(curves: Sequence[LightCurve], fitted: Sequence[LightCurve]) -> LightCurve:
    """Return the curve whose unit and zero of time the others must share.

    It is the longest, so that a stray file never displaces years of epochs. But epochs that were
    fitted give way only to a curve that has all their times.
    """
    longest = max(reversed(curves), key=len)
    if all(np.isin(lc.time, longest.time).all() for lc in fitted):
        return longest
    return max(reversed(fitted), key=len)


def _with_later_epochs(earlier: LightCurve, later: LightCurve) -> LightCurve:
    if not len(later):
        dropped = dict(Counter(earlier.dropped) + Counter(later.dropped))
        return replaced(_crediting(earlier, later), dropped=dropped)
    if not len(earlier):
        return _with_later_epochs(later, earlier)
    if len(later) >= len(earlier) and np.isin(earlier.time, later.time).all():
        return _crediting(later, earlier)
    earlier, later = on_one_axis([earlier, later])
    stays = ~np.isin(earlier.time, later.time)
    # A complex number holds a time and its value as one key.
    is_copy = np.isin(earlier.time + 1j * earlier.value, later.time + 1j * later.value)
    dropped_rows = Counter(earlier.dropped)
    if np.count_nonzero(is_copy) < len(later):  # or it only repeats, its dropped rows included
        dropped_rows += Counter(later.dropped)
        dropped_rows += Counter({_REPLACED: int(np.count_nonzero(~stays & ~is_copy))})
    arrays = {
        name: np.concatenate([getattr(earlier, name)[stays], getattr(later, name)])
        for name in ("time", "value", "error", "rows")
    }
    order, old, new = np.argsort(arrays["time"], kind="stable"), earlier.origin, later.origin
    sources = list(dict.fromkeys(inputs_of(earlier) + inputs_of(later)))
    places = np.array([sources.index(source) for source in inputs_of(later)])
    owners = np.concatenate(
        [input_of_each_epoch(earlier)[stays], places[input_of_each_epoch(later)]]
    )[order]
    origin = with_facts_of(old, [old, new])
    return replaced(
        earlier,
        **{name: read_only(array[order]) for name, array in arrays.items()},
        dropped=dict(dropped_rows),
        origin=from_inputs(origin, sources, owners),
        redshift=earlier.redshift if later.redshift is None else later.redshift,
        instrument="",
        _measured=None,
    )


def _converted(lc: LightCurve, *, as_flux: bool) -> LightCurve:
    numbered = replaced(lc, rows=np.arange(len(lc)))  # to see which epochs the conversion drops
    fitted = in_fitted_unit(numbered, "flux" if lc.is_flux else "mag", as_flux=as_flux)
    origin = from_inputs(fitted.origin, inputs_of(lc), input_of_each_epoch(lc)[fitted.rows])
    return replaced(fitted, rows=read_only(lc.rows[fitted.rows]), origin=origin)


def _check_alike(standard: LightCurve, lc: LightCurve) -> None:
    if _quantity(standard) != _quantity(lc):
        raise QuasarmixError(
            f"its values are {_quantity(lc)}, and the others {_quantity(standard)}"
        )
    on_one_axis([standard, lc])


def _quantity(lc: LightCurve) -> str:
    return f"{'difference flux ' * lc.origin.is_difference_flux}in {lc.unit}"


def _crediting(lc: LightCurve, other: LightCurve) -> LightCurve:
    """Count among a curve's inputs another that adds no epoch now, but may once either changes."""
    sources = list(dict.fromkeys(inputs_of(lc) + inputs_of(other)))
    return replaced(lc, origin=from_inputs(lc.origin, sources, input_of_each_epoch(lc)))
