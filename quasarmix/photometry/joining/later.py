"""One band's epochs from several inputs, such as a survey's nights, as one light curve."""

from collections import Counter
from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, label
from ..doubts.levels import offset_group
from .scales import on_one_axis

_REPLACED = "replaced by a later input"


def with_later_epochs(earlier: LightCurve, later: LightCurve) -> LightCurve:
    """Return the epochs of both. At a time that both have, those of `later` count.

    Raises if the two are in different units, or count days from zeros that are not known.
    """
    if not len(earlier) or _repeats_all_times(later, earlier):
        return later
    if not len(later):
        return earlier
    if earlier.unit != later.unit:
        raise QuasarmixError(f"its values are in {later.unit}, and the earlier in {earlier.unit}")
    earlier, later = on_one_axis([earlier, later])
    stays = ~np.isin(earlier.time, later.time)
    # A complex number holds a time and its value as one key.
    is_copy = np.isin(earlier.time + 1j * earlier.value, later.time + 1j * later.value)
    dropped = Counter(earlier.dropped)
    if np.count_nonzero(is_copy) < len(later):  # or it only repeats, its dropped rows included
        dropped += Counter(later.dropped)
        dropped += Counter({_REPLACED: int(np.count_nonzero(~stays & ~is_copy))})
    arrays = {
        name: np.concatenate([getattr(earlier, name)[stays], getattr(later, name)])
        for name in ("time", "value", "error", "rows")
    }
    order, old, new = np.argsort(arrays["time"], kind="stable"), earlier.origin, later.origin
    origin = replace(
        old,
        notes=tuple(dict.fromkeys(old.notes + new.notes)),
        warnings=tuple(dict.fromkeys(old.warnings + new.warnings)),
        joined=tuple(dict.fromkeys((old.source, *old.joined, new.source, *new.joined)))[1:],
    )
    return replaced(
        earlier,
        **{name: read_only(array[order]) for name, array in arrays.items()},
        dropped=dict(dropped),
        origin=origin,
        redshift=earlier.redshift if later.redshift is None else later.redshift,
        instrument="",
    )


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


def _repeats_all_times(later: LightCurve, earlier: LightCurve) -> bool:
    return len(later) >= len(earlier) and bool(np.isin(earlier.time, later.time).all())
