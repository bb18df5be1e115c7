"""What is said of a joint fit: its summary row, its parameters and its report's wording."""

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
from .data import JointData
from .names import by_wavelength, column_name
from .settings import JointSettings


def as_one_curve(
    curves: Sequence[LightCurve], time: Floats, value: Floats, error: Floats
) -> LightCurve:
    """Return epochs of all `curves` as one, with what the curves say of their object and origin."""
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
        whole = as_one_curve(curves, time, time, time)
    instruments = dict.fromkeys(str(name) for lc in curves for name in np.unique(lc.instrument))
    lists = {"bands": by_wavelength(curves), "instruments": instruments}
    row: Row = {name: ",".join(filter(None, each)) for name, each in lists.items()}
    row |= blank_row_of_curve(settings, whole)
    for band in settings.bands or ():
        row |= posterior_interval(column_name("sigma", band), np.full(2, np.nan))
    return row


def own_columns(data: JointData, posterior: Posterior) -> Row:
    """Return intervals of each σ and of the reference band's offsets, and medians of the rest."""
    row: Row = {}
    for band in data.bands:
        row |= posterior_interval(band.names.sigma[-1], posterior[band.names.sigma[-1]])
    if instrument := data.series[data.reference].instrument:
        row |= posterior_interval(column_name("offset", instrument), np.zeros(2))
    for series in data.series:
        for names in (series.names.offset, series.names.gain):
            if series.band == data.reference and names and names[0] in posterior:
                row |= posterior_interval(names[0], posterior[names[0]])
    others = [each.name for each in parameters(data) if each.is_detail and each.name in posterior]
    return row | {name: median(posterior[name].ravel()) for name in others if name not in row}


def parameters(data: JointData) -> Iterator[Parameter]:
    """List a fit's parameters. Plots of the chains show those of the reference band."""
    yield from curve_parameters(DRW, data.bands[data.reference].unit)
    for band in (band for band in data.bands if band.name):
        where, name, unit = f"in band {band.name}", band.name, band.unit
        for parameter in (
            Parameter(band.names.mu[-1], f"μ {name}", unit, False, f"long-term mean {where}"),
            Parameter(band.names.sigma[-1], f"σ {name}", f"{unit}/√day", True, f"sigma {where}"),
        ):
            yield parameter._replace(is_detail=True)
    for series in data.series:
        band, standard = data.bands[series.band], data.series[series.band].instrument or "unnamed"
        where = f" in band {band.name}" * bool(band.name)
        kinds = (
            ("offset", series.names.offset, series.unit, f"{series.instrument} minus {standard}"),
            ("scale", series.names.gain, "ratio", f"{series.instrument} over {standard}"),
            ("jitter", series.names.jitter, series.unit, f"jitter of {series.instrument}"),
        )
        for kind, names, unit, meaning in kinds:
            for name in (name for name in names if name != "jitter"):
                is_short = series.band == data.reference and name == names[0] and kind != "jitter"
                yield Parameter(
                    name,
                    " ".join(filter(None, [kind, series.instrument, band.name * (not is_short)])),
                    unit,
                    kind != "offset",
                    meaning.removesuffix(" of ") + where,
                    is_noise=kind == "jitter",
                    is_detail=not is_short,
                )


def joint_label(data: JointData, lc: LightCurve) -> str:
    """Name a joint fit in a title or message."""
    if len(data.bands) == 1:
        return label(lc)
    bands = ",".join(band.name for band in data.bands)
    return f"{lc.object_id or 'unnamed'}, bands {bands}, reference {lc.band}"


def wording(data: JointData, lc: LightCurve, settings: JointSettings, row: Row) -> Wording:
    """Return what is printed of a joint fit, beyond what is printed of any."""
    base = curve_wording(lc, settings, row, joint_label(data, lc))
    estimates = [*base.estimates]
    estimates += [band.names.sigma[0] for band in data.bands if band.name != lc.band]
    estimates += [n[-1] for s in data.series for n in (s.names.offset, s.names.gain) if n]
    counts = (
        f"{' '.join(filter(None, [series.instrument, data.bands[series.band].name]))} {series.size}"
        for series in data.series
    )
    provenance = [f"Epochs: {', '.join(counts)}"] * (len(data.series) > 1)
    provenance += _how_read(data.curves)
    return base._replace(estimates=estimates, provenance=provenance + dropped_rows(row))


def _how_read(curves: Sequence[LightCurve]) -> Iterator[str]:
    for source in dict.fromkeys(lc.origin.source for lc in curves):
        origin = _joined_origin([lc for lc in curves if lc.origin.source == source])
        columns = ", ".join(f"{role}={name}" for role, name in origin.columns.items())
        if said := "; ".join(filter(None, [columns, *origin.notes])):
            yield f"Read {source or 'arrays'}{f' as {origin.survey}' * bool(origin.survey)}: {said}"
