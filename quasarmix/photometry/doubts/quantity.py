"""Signs that the values are not the quantity that they were read as."""

from collections.abc import Iterator

import numpy as np

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import Columns, key
from ..flux import is_well_detected
from ..options import ReadOptions
from ..roles.layout import Layout, SeriesColumns
from ..roles.value_columns import is_detrended, pair_for
from ..surveys.rubin import may_be_difference

# No quasar is brighter than 12 mag, and few are monitored fainter than 26.
_BRIGHTEST_QUASAR = 10.0
_FAINTEST_QUASAR = 26.5
# These two are in magnitudes.
_WIDEST_QUASAR_SCATTER = 1.0
_LARGEST_QUASAR_ERROR = 0.3
# Flux that happens to be near 19 is seldom measured to 1%, as the magnitude 19 always is.
_LARGEST_RELATIVE_ERROR_OF_MAGNITUDE = 0.012
_FLUX_ADVICE = f"if they are flux, set {spelled_with(flux=True)}"


def quantity_doubts(
    lc: LightCurve, table: Columns, layout: Layout, series: SeriesColumns, options: ReadOptions
) -> Iterator[str]:
    """Yield the doubts about a curve that is still in the unit of its columns."""
    measure = series.measure
    name = table.names[series.value]
    if measure.doubt:
        yield measure.doubt

    becomes_magnitudes = measure.kind == "flux" and not options.flux
    if (
        becomes_magnitudes
        and may_be_difference(layout.names[series.value], layout.names)
        and is_well_detected(lc.value, lc.error)
    ):
        yield (
            f"{name} is read as total flux and turned into magnitudes, but beside midpointMjdTai "
            f"it is probably difference flux; if so, set {spelled_with(flux=True)}"
        )

    yield from _about_processing(table, name)

    # Only a measure that a survey declares has the name of its error.
    is_quantity_known = measure.error or table.unit(series.value)
    if is_quantity_known:
        return
    kind_by_name = pair_for(layout.names, series.value).kind if table.has_header else "unknown"
    if lc.is_flux:
        yield from _about_flux(lc, name, kind_by_name, options)
    else:
        yield from _about_magnitudes(lc, is_named=kind_by_name == "mag")


def _about_processing(table: Columns, name: str) -> Iterator[str]:
    """Yield a doubt if the value column, called `name`, was detrended or the curve folded."""
    # lightkurve copies the column that it was asked for into "flux".
    source = str(table.meta.get("fluxorigin", name)) if name == "flux" else name
    if is_detrended(source):
        yield (
            f"{source} is detrended, which takes out the slow variability that σ and τ measure; "
            "read flux that is not, such as SAP_FLUX"
        )
    if "timeoriginal" in map(key, table.names) and "period" in table.meta:
        yield "the curve is folded, so its times are phases; read it as it was before fold()"


def _about_flux(
    lc: LightCurve, name: str, kind_by_name: str, options: ReadOptions
) -> Iterator[str]:
    """Yield a doubt if values look like magnitudes, and only the option or the name says flux."""
    if options.flux:
        is_doubtful = kind_by_name == "mag"
        advice = f"leave out {spelled_with(flux=True)}"
    else:
        is_doubtful = kind_by_name == "flux"
        advice = "name the column mag"

    if is_doubtful and _look_like_magnitudes(lc):
        yield (
            f"{name} is read as flux, but {_typical_measurement(lc)} looks like magnitudes; "
            f"if they are, {advice}"
        )


def _typical_measurement(lc: LightCurve) -> str:
    return f"{np.median(lc.value):.3g} ± {np.median(lc.error):.2g}"


def _about_magnitudes(lc: LightCurve, *, is_named: bool) -> Iterator[str]:
    """Yield a doubt about values read as magnitudes. `is_named` says that their name is "mag"."""
    values = lc.value
    has_both_signs = values.min() < 0 < values.max()
    if has_both_signs and np.abs(values).min() > _BRIGHTEST_QUASAR:
        yield (
            "the magnitudes have both signs, as those of difference flux do; fit the flux "
            f"column, with {spelled('value_column')}"
        )
    elif is_named:
        if lc.error.min() > 1:
            yield f"all errors are above 1 mag; {_FLUX_ADVICE}"
    elif lc.error.min() > 1:
        yield (
            f"all errors are above 1 mag; {_FLUX_ADVICE}, and if the columns are in another "
            f"order, {spelled('value_column')} and {spelled('error_column')}"
        )
    elif values.max() >= 0 and not _could_be_quasar(lc, largest_error=_LARGEST_QUASAR_ERROR):
        # Values that are all negative are instrumental magnitudes.
        yield (
            "the values have no name or unit and are read as magnitudes, but "
            f"{_typical_measurement(lc)} is unlike a quasar's; {_FLUX_ADVICE}"
        )


def _could_be_quasar(lc: LightCurve, *, largest_error: float) -> bool:
    """Whether the level, the scatter and the errors are those of a quasar's magnitudes."""
    # The outer quantiles are one standard deviation from the median.
    low, median, high = np.quantile(lc.value, (0.16, 0.5, 0.84))
    return bool(
        _BRIGHTEST_QUASAR < median < _FAINTEST_QUASAR
        and high - low < 2 * _WIDEST_QUASAR_SCATTER
        and np.median(lc.error) < largest_error
    )


def _look_like_magnitudes(lc: LightCurve) -> bool:
    largest_error = _LARGEST_RELATIVE_ERROR_OF_MAGNITUDE * float(np.median(lc.value))
    return _could_be_quasar(lc, largest_error=largest_error)
