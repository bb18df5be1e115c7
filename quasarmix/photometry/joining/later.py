"""One band's epochs from several inputs, such as a survey's nights, as one light curve."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, Bools, read_only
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
    """Join curves into the one that a single input with all their epochs would give.

    Also return the misfits: each curve whose unit or times do not match the rest, with the reason.
    Where several curves have an epoch at the same time, the last counts. `as_flux` is the reader's
    option. `fitted` are those of the curves that a fit has already, which the others must match.
    """
    converts_anew = _needs_new_conversion(curves)

    def prepared(lc: LightCurve) -> LightCurve:
        return as_measured(lc) if converts_anew and len(lc) else lc

    standard = _standard(curves, fitted)
    matching = []
    misfits = []
    is_before_standard = True
    for lc in curves:
        if lc is standard:
            is_before_standard = False
        try:
            if lc is not standard and len(lc):
                _check_alike(prepared(standard), prepared(lc))
            matching.append(lc)
        except QuasarmixError as error:
            is_replaced = is_before_standard and np.isin(lc.time, standard.time).all()
            if not is_replaced:
                misfits.append((lc, str(error)))
    if len(matching) == 1:
        return standard, misfits

    whole = reduce(_with_later_epochs, [prepared(lc) for lc in matching])
    if converts_anew:
        whole = _converted(whole, as_flux=as_flux)
    return whole, misfits


def _needs_new_conversion(curves: Sequence[LightCurve]) -> bool:
    """Whether the reader chose a unit or a zero point that all the epochs together could change."""
    with_epochs = [lc for lc in curves if len(lc)]
    if any(lc.origin.is_relative_to_median for lc in with_epochs):
        return True
    has_flux = any(lc.is_flux for lc in with_epochs)
    was_chosen = any(lc.origin.conversion or lc.origin.is_flux_near_zero for lc in with_epochs)
    return has_flux and was_chosen


def by_source(lc: LightCurve) -> Iterator[LightCurve]:
    """Yield the epochs that each input gave. The counts of dropped rows cannot be divided up."""
    input_of_epoch = input_of_each_epoch(lc)
    for number, source in enumerate(inputs_of(lc)):
        origin = replace(lc.origin, source=source, joined=(), runs=())
        part = some_epochs(replaced(lc, origin=origin), input_of_epoch == number)
        yield replaced(part, dropped={}) if lc.origin.joined else part


def doubt_of_later_epochs(whole: LightCurve, later: LightCurve) -> str:
    """Say so if the epochs that came from `later` lie at another level than the rest."""
    is_later = np.isin(whole.time, later.time)
    group_and_offset = offset_group(whole, is_later.astype(np.int64))
    if group_and_offset is None:
        return ""
    _, offset = group_and_offset
    return (
        f"{later.origin.source or 'the new data'} ({label(whole)}): these epochs are offset from "
        f"the earlier ones by {abs(offset):.2g} {whole.unit}. If they are from another "
        "instrument or object, fit them apart, or with --joint"
    )


def _standard(curves: Sequence[LightCurve], fitted: Sequence[LightCurve]) -> LightCurve:
    """Return the curve whose unit and zero of time the others must share.

    It is the longest, so that a small odd file never displaces years of epochs. But epochs that
    were fitted give way only to a curve that has all their times.
    """
    longest = max(reversed(curves), key=len)
    if all(np.isin(lc.time, longest.time).all() for lc in fitted):
        return longest
    return max(reversed(fitted), key=len)


def _with_later_epochs(earlier: LightCurve, later: LightCurve) -> LightCurve:
    """Join two curves. An epoch of `later` replaces one of `earlier` at the same time."""
    if not len(later):
        dropped = dict(Counter(earlier.dropped) + Counter(later.dropped))
        return replaced(_with_inputs_of(earlier, later), dropped=dropped)
    if not len(earlier):
        return _with_later_epochs(later, earlier)
    if len(later) >= len(earlier) and np.isin(earlier.time, later.time).all():
        return _with_inputs_of(later, earlier)

    earlier, later = on_one_axis([earlier, later])
    stays = ~np.isin(earlier.time, later.time)
    order = np.argsort(np.concatenate([earlier.time[stays], later.time]), kind="stable")

    def merged(of_earlier: Array, of_later: Array) -> Array:
        return read_only(np.concatenate([of_earlier[stays], of_later])[order])

    sources = list(dict.fromkeys(inputs_of(earlier) + inputs_of(later)))
    new_places = np.array([sources.index(source) for source in inputs_of(later)])
    input_of_epoch = merged(input_of_each_epoch(earlier), new_places[input_of_each_epoch(later)])
    origin = with_facts_of(earlier.origin, [earlier.origin, later.origin])
    return replaced(
        earlier,
        time=merged(earlier.time, later.time),
        value=merged(earlier.value, later.value),
        error=merged(earlier.error, later.error),
        rows=merged(earlier.rows, later.rows),
        dropped=_dropped_from_both(earlier, later, stays),
        origin=from_inputs(origin, sources, input_of_epoch),
        redshift=earlier.redshift if later.redshift is None else later.redshift,
        instrument="",
        _measured=None,
    )


def _dropped_from_both(earlier: LightCurve, later: LightCurve, stays: Bools) -> dict[str, int]:
    """Count the dropped rows of two joined curves. `stays` marks the earlier epochs that remain."""
    # A complex number holds a time and its value as one key.
    is_copy = np.isin(earlier.time + 1j * earlier.value, later.time + 1j * later.value)
    dropped = Counter(earlier.dropped)
    # An input that only repeats earlier epochs repeats their dropped rows too.
    if np.count_nonzero(is_copy) < len(later):
        dropped += Counter(later.dropped)
        dropped += Counter({_REPLACED: int(np.count_nonzero(~stays & ~is_copy))})
    return dict(dropped)


def _converted(lc: LightCurve, *, as_flux: bool) -> LightCurve:
    """Choose the unit of a joined curve, and keep track of each epoch's row and input."""
    numbered = replaced(lc, rows=np.arange(len(lc)))  # to see which epochs the conversion drops
    fitted = in_fitted_unit(numbered, "flux" if lc.is_flux else "mag", as_flux=as_flux)
    origin = from_inputs(fitted.origin, inputs_of(lc), input_of_each_epoch(lc)[fitted.rows])
    return replaced(fitted, rows=read_only(lc.rows[fitted.rows]), origin=origin)


def _check_alike(standard: LightCurve, lc: LightCurve) -> None:
    """Raise an error if a curve's values or times cannot be joined to those of the standard."""
    is_same_kind = lc.origin.is_difference_flux == standard.origin.is_difference_flux
    if lc.unit != standard.unit or not is_same_kind:
        raise QuasarmixError(
            f"its values are {_quantity(lc)}, and the others {_quantity(standard)}"
        )
    on_one_axis([standard, lc])


def _quantity(lc: LightCurve) -> str:
    if lc.origin.is_difference_flux:
        return f"difference flux in {lc.unit}"
    return f"in {lc.unit}"


def _with_inputs_of(lc: LightCurve, other: LightCurve) -> LightCurve:
    """List the inputs of `other` too. They add no epoch now, but may once an input changes."""
    sources = list(dict.fromkeys(inputs_of(lc) + inputs_of(other)))
    return replaced(lc, origin=from_inputs(lc.origin, sources, input_of_each_epoch(lc)))
