"""The summary row, the parameters and the printed report of a joint fit."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats, median, read_only
from quasarmix.core.chains import Posterior, posterior_interval
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.inference import (
    blank_row as blank_row_of_curve,
    curve_parameters,
    curve_wording,
    dropped_rows,
)
from quasarmix.lightcurve import LightCurve, label
from quasarmix.origin import Origin, time_zero_in, with_facts_of
from quasarmix.processes.drw import DRW
from .data import JointData, Series
from .names import by_wavelength, column_name
from .settings import JointSettings

# A parameter may have two names, such as sigma and sigma_g. These are their places in its list.
# The full name says which band is meant. The short one is as in the fit of a single band.
_SHORTEST = 0
_FULLEST = -1


def as_one_curve(
    curves: Sequence[LightCurve], time: Floats, value: Floats, error: Floats
) -> LightCurve:
    """Return the given epochs as one curve, with the object and the origins of all `curves`."""
    dropped: Counter[str] = Counter()
    for lc in curves:
        dropped.update(lc.dropped)
    return replaced(
        curves[0],
        time=read_only(time),
        value=read_only(value),
        error=read_only(error),
        redshift=next((lc.redshift for lc in curves if lc.redshift is not None), None),
        dropped=dict(dropped),
        origin=_joined_origin(curves),
    )


def _joined_origin(curves: Sequence[LightCurve]) -> Origin:
    """Return one origin that lists the sources, surveys and columns of all the curves."""
    origins = [lc.origin for lc in curves]
    sources = dict.fromkeys(origin.source for origin in origins if origin.source)
    surveys = dict.fromkeys(origin.survey for origin in origins if origin.survey)

    names_by_role = defaultdict(list)
    for origin in origins:
        for role, name in origin.columns.items():
            names_by_role[role].append(name)
    columns = {role: "|".join(dict.fromkeys(names)) for role, names in names_by_role.items()}

    listing = Origin(
        source=", ".join(sources),
        survey=", ".join(surveys),
        columns=columns,
        zero_in_time_column=time_zero_in(columns.get("time", "")),
    )
    return with_facts_of(listing, origins)


def blank_row(settings: JointSettings, curves: Sequence[LightCurve]) -> Row:
    """Return the columns after `first_columns` that every object has, whatever its bands."""
    whole = None
    if curves:
        time = np.sort(np.concatenate([lc.time for lc in curves]))
        # A blank row shows only the count and the span of the epochs, so any values will do.
        whole = as_one_curve(curves, time, value=time, error=time)
    instruments = dict.fromkeys(str(name) for lc in curves for name in np.unique(lc.instrument))

    row: Row = {
        "bands": ",".join(filter(None, by_wavelength(curves))),
        "instruments": ",".join(filter(None, instruments)),
    }
    row |= blank_row_of_curve(settings, whole)
    for band in settings.bands or ():
        row |= _constant_interval(column_name("sigma", band), np.nan)
    return row


def _constant_interval(name: str, value: float) -> Row:
    """Return the three columns of an interval, all with one value."""
    return {name: value, f"{name}_lo": value, f"{name}_hi": value}


def own_columns(data: JointData, posterior: Posterior) -> Row:
    """Return intervals of each σ and of the reference band's offsets, and medians of the rest."""
    row: Row = {}
    for band in data.bands:
        name = band.names.sigma[_FULLEST]
        row |= posterior_interval(name, posterior[name])

    # The offsets are measured from this instrument, so its own is exactly 0.
    if instrument := data.standard_of(data.reference).instrument:
        row |= _constant_interval(column_name("offset", instrument), 0.0)
    for series in data.series:
        if series.band != data.reference:
            continue
        for names in (series.names.offset, series.names.gain):
            if names and names[_SHORTEST] in posterior:
                name = names[_SHORTEST]
                row |= posterior_interval(name, posterior[name])

    for parameter in parameters(data):
        name = parameter.name
        if parameter.is_detail and name in posterior and name not in row:
            row[name] = median(posterior[name].ravel())
    return row


def parameters(data: JointData) -> Iterator[Parameter]:
    """List a fit's parameters. Plots of the chains show those of the reference band."""
    yield from curve_parameters(DRW, data.bands[data.reference].unit)
    yield from _parameters_of_bands(data)
    for series in data.series:
        yield from _parameters_of_series(data, series)


def _parameters_of_bands(data: JointData) -> Iterator[Parameter]:
    """Yield the mean and the amplitude of each band that has a name."""
    for band in data.bands:
        if not band.name:
            continue
        yield Parameter(
            name=band.names.mu[_FULLEST],
            symbol=f"μ {band.name}",
            unit=band.unit,
            is_log=False,
            meaning=f"long-term mean in band {band.name}",
            is_detail=True,
        )
        yield Parameter(
            name=band.names.sigma[_FULLEST],
            symbol=f"σ {band.name}",
            unit=f"{band.unit}/√day",
            is_log=True,
            meaning=f"sigma in band {band.name}",
            is_detail=True,
        )


def _parameters_of_series(data: JointData, series: Series) -> Iterator[Parameter]:
    """Yield the offset, the scale and the jitter of one instrument in one band."""
    band = data.bands[series.band].name
    where = f" in band {band}" if band else ""
    instrument = series.instrument
    standard = data.standard_of(series.band).instrument or "unnamed"
    jitter_meaning = f"jitter of {instrument}" if instrument else "jitter"
    kinds = (
        ("offset", series.names.offset, series.unit, f"{instrument} minus {standard}"),
        ("scale", series.names.gain, "ratio", f"{instrument} over {standard}"),
        ("jitter", series.names.jitter, series.unit, jitter_meaning),
    )

    for kind, names, unit, meaning in kinds:
        for name in names:
            if name == "jitter":  # which `curve_parameters` has already listed
                continue
            is_main = (
                kind != "jitter" and series.band == data.reference and name == names[_SHORTEST]
            )
            words = [kind, instrument] if is_main else [kind, instrument, band]
            yield Parameter(
                name=name,
                symbol=" ".join(filter(None, words)),
                unit=unit,
                is_log=kind != "offset",
                meaning=meaning + where,
                is_noise=kind == "jitter",
                is_detail=not is_main,
            )


def joint_label(data: JointData, lc: LightCurve) -> str:
    """Name a joint fit in a title or message."""
    if len(data.bands) == 1:
        return label(lc)
    bands = ",".join(band.name for band in data.bands)
    return f"{lc.object_id or 'unnamed'}, bands {bands}, reference {lc.band}"


def wording(data: JointData, lc: LightCurve, settings: JointSettings, row: Row) -> Wording:
    """Return what is printed of a joint fit, beyond what is printed of any."""
    base = curve_wording(lc, data.curves, settings, row, joint_label(data, lc))

    estimates = list(base.estimates)
    estimates += [band.names.sigma[_SHORTEST] for band in data.bands if band.name != lc.band]
    for series in data.series:
        for names in (series.names.offset, series.names.gain):
            if names:
                estimates.append(names[_FULLEST])

    return base._replace(estimates=estimates, provenance=provenance_of(data, row))


def provenance_of(data: JointData, row: Row) -> list[str]:
    """Return a report's lines on the epochs of each series, and on how they were read."""
    counts = [_epoch_counts(data)] if len(data.series) > 1 else []
    return [*counts, *_how_read(data.curves), *dropped_rows(row)]


def _epoch_counts(data: JointData) -> str:
    counts = []
    for series in data.series:
        name = " ".join(filter(None, [series.instrument, data.bands[series.band].name]))
        counts.append(f"{name} {series.size}")
    return f"Epochs: {', '.join(counts)}"


def _how_read(curves: Sequence[LightCurve]) -> Iterator[str]:
    """Yield a line for each source, with the columns that were read and the reader's notes."""
    for source in dict.fromkeys(lc.origin.source for lc in curves):
        origin = _joined_origin([lc for lc in curves if lc.origin.source == source])
        columns = ", ".join(f"{role}={name}" for role, name in origin.columns.items())
        description = "; ".join(filter(None, [columns, *origin.notes]))
        if description:
            survey = f" as {origin.survey}" if origin.survey else ""
            yield f"Read {source or 'arrays'}{survey}: {description}"
