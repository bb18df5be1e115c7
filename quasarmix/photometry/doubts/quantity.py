"""Signs that the values are not the quantity that they were read as."""

from collections.abc import Iterator

import numpy as np

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.core.arrays import Bools
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import Columns, key
from ..curves.stack import Extremes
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


class QuantityChecks:
    """Looks at curves that are still in the unit of their columns, which `is_flux` or not.

    One instance serves all the curves of a series.
    """

    def __init__(
        self,
        table: Columns,
        layout: Layout,
        series: SeriesColumns,
        options: ReadOptions,
        *,
        is_flux: bool,
    ) -> None:
        measure = series.measure
        self._name = table.names[series.value]
        self._options = options
        self._is_flux = is_flux
        self._measure_doubt = measure.doubt
        self._processing_doubts = list(_about_processing(table, self._name))

        becomes_magnitudes = measure.kind == "flux" and not options.flux
        self._may_be_difference = becomes_magnitudes and may_be_difference(
            layout.names[series.value], layout.names
        )

        # Only a measure that a survey declares has the name of its error.
        self._is_quantity_known = bool(measure.error or table.unit(series.value))
        self._kind_by_name = "unknown"
        if table.has_header and not self._is_quantity_known:
            self._kind_by_name = pair_for(layout.names, series.value).kind

    def suspects(self, values: Extremes, errors: Extremes) -> Bools:
        """Return the curves of which `about` could say anything."""
        every_curve = np.ones(len(values.least), dtype=bool)
        if self._measure_doubt or self._processing_doubts or self._may_be_difference:
            return every_curve
        if self._is_quantity_known:
            return ~every_curve
        if self._is_flux:
            return (values.greatest > _BRIGHTEST_QUASAR) & (values.least < _FAINTEST_QUASAR)
        if self._kind_by_name != "mag":
            return every_curve
        has_both_signs = (values.least < 0) & (values.greatest > 0)
        return has_both_signs | (errors.least > 1)

    def about(self, lc: LightCurve) -> Iterator[str]:
        """Yield the doubts about a curve."""
        if self._measure_doubt:
            yield self._measure_doubt

        if self._may_be_difference and is_well_detected(lc.value, lc.error):
            yield (
                f"{self._name} is read as total flux and turned into magnitudes, but beside "
                "midpointMjdTai it is probably difference flux; if so, set "
                + spelled_with(flux=True)
            )

        yield from self._processing_doubts

        if self._is_quantity_known:
            return
        if self._is_flux:
            yield from _about_flux(lc, self._name, self._kind_by_name, self._options)
        else:
            yield from _about_magnitudes(lc, is_named=self._kind_by_name == "mag")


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
