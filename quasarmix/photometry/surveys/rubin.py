"""The Rubin Observatory's tables. Each measure has flags of its own, beside those of the pixels."""

from collections.abc import Collection

from quasarmix.tables import key
from .conversions import unsigned_difference
from .declaration import Kind, Measure, Survey, raised

_TIMES = dict.fromkeys(["midpointMjdTai", "expMidptMJD", "midPointTai"], "MJD (TAI)")
_PIXEL_CUTS = (
    raised("invalidPsfFlag"),
    raised("pixelFlags_bad"),
    raised("pixelFlags_edge"),
    raised("pixelFlags_saturatedCenter"),
    raised("pixelFlags_crCenter"),
    raised("pixelFlags_nodata"),
)
_DIFFERENCE_FLAGS = ("psfFlux_flag", "psFlux_flag", "isDipole")


def _flux(name: str, kind: Kind, *flags: str) -> Measure:
    return Measure(name, f"{name}Err", kind, cuts=tuple(map(raised, flags)), unit="nJy")


RUBIN = (
    Survey(
        "Rubin difference imaging",
        marks=(
            "psfFlux diaSourceId",
            "psfFlux diaForcedSourceId",
            "psfFlux scienceFlux",
            "psFlux diaSourceId",
            "psFlux totFlux",
            "psFlux midPointTai",
            "diaSourceId midpointMjdTai",
            "diaForcedSourceId midpointMjdTai",
            "psfMag scienceMag",
        ),
        times=_TIMES,
        measures=(
            _flux("psfFlux", "difference", *_DIFFERENCE_FLAGS),
            _flux("psFlux", "difference", *_DIFFERENCE_FLAGS),
            _flux("scienceFlux", "flux", "forced_PsfFlux_flag"),
            _flux("totFlux", "flux", "forced_PsfFlux_flag"),
            _flux("apFlux", "difference", "apFlux_flag"),
            Measure("scienceMag", "scienceMagErr", cuts=(raised("forced_PsfFlux_flag"),)),
            unsigned_difference("psfMag", "psfMagErr"),
        ),
        flux_unit="nJy",
        ids=("diaObjectId", "objectId"),
        cuts=_PIXEL_CUTS,
    ),
    Survey(
        "Rubin",
        marks=(*_TIMES, "psfFlux diaObjectId", "psfFlux psfDiffFlux"),
        times=_TIMES,
        measures=(
            _flux("psfFlux", "flux", "psfFlux_flag", "centroid_flag"),
            _flux("psfDiffFlux", "difference", "psfDiffFlux_flag", "diff_PixelFlags_nodataCenter"),
            Measure("psfMag", "psfMagErr", cuts=(raised("psfFlux_flag"),)),
            unsigned_difference("psfDiffMag", "psfDiffMagErr"),
        ),
        flux_unit="nJy",
        ids=("objectId", "diaObjectId"),
        cuts=_PIXEL_CUTS,
    ),
)


def may_be_difference(value: str, names: Collection[str]) -> bool:
    """Whether psfFlux may be difference flux, in a table without the columns that would say so.

    Of Rubin's own tables, only those of difference images have the time midpointMjdTai. Users also
    give that name to the time that they join to direct photometry, which other columns then show.
    """
    if key(value) != "psfflux":
        return False
    keys = set(map(key, names))
    of_direct_images = ("psfdiffflux", "objectid", "forcedsourceid", "sourceid")
    return "midpointmjdtai" in keys and keys.isdisjoint(of_direct_images)
