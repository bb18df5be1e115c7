"""The Zwicky Transient Facility: data releases, forced photometry and the brokers' alerts."""

import re
from typing import Any

from .conversions import alert_difference, to_microjansky, unsigned_difference
from .declaration import Cut, Measure, Survey, nonzero, outside

_ZTF_BANDS = {"1": "g", "2": "r", "3": "i"}
# Too few good pixels, suspect errors, a bad PSF, off the image, or a failure. The other codes are
# about the request or the reference catalogue, or only say that a bad pixel is near.
_FAILURES = frozenset(["54", "55", "59", "60", "61", "63", "64", "255"])


def _has_failed(statuses: Any) -> list[bool]:
    return [not _FAILURES.isdisjoint(re.findall(r"\d+", status)) for status in statuses]


ZTF = (
    Survey(
        "ZTF forced photometry",
        marks=("forcediffimflux",),
        times={"jd": "JD"},
        measures=(
            Measure(
                "forcediffimflux",
                "forcediffimfluxunc",
                "difference",
                unit="uJy",
                convert=to_microjansky,
                needs=("zpdiff",),
                note="each epoch scaled by its zpdiff",
            ),
            Measure(
                "forcediffimflux",
                "forcediffimfluxunc",
                "difference",
                unit="DN",
                note="no zpdiff column, so the epochs are not on one zero point",
            ),
        ),
        reference_columns=("field", "ccdid", "qid", "rfid"),
        cuts=(
            Cut("infobitssci", "2**25 or more", lambda bits: bits >= 2**25),
            outside("scisigpix", high=25),
            outside("sciinpseeing", high=5),
            Cut("procstatus", "is a failure", _has_failed, on_text=True),
        ),
    ),
    Survey(
        "ZTF alerts (Fink)",
        marks=("cmagpsf csigmapsf",),
        times={"cjd": "JD"},
        measures=(
            alert_difference("cmagpsf", "csigmapsf", "cisdiffpos"),
            unsigned_difference("cmagpsf", "csigmapsf"),
        ),
        band_columns=("cfid",),
        bands=_ZTF_BANDS,
    ),
    Survey(
        "ZTF alerts (ALeRCE)",
        marks=("magpsf_corr", "magpsf sigmapsf", "isdiffpos", "e_mag_corr_ext"),
        times={"mjd": "MJD", "jd": "JD"},
        measures=(
            Measure("magpsf_corr", "sigmapsf_corr_ext"),
            Measure("magpsf_corr", "sigmapsf_corr"),
            Measure("mag_corr", "e_mag_corr_ext"),
            alert_difference("magpsf", "sigmapsf"),
            alert_difference("mag", "e_mag"),
        ),
        band_columns=("fid",),
        bands=_ZTF_BANDS,
    ),
    Survey(
        "ZTF alerts (Fink)",
        marks=("i:magpsf i:sigmapsf",),
        times={"i:jd": "JD"},
        measures=(alert_difference("i:magpsf", "i:sigmapsf", "i:isdiffpos"),),
        band_columns=("i:fid",),
        bands=_ZTF_BANDS,
        ids=("i:objectId",),
        cuts=(Cut("d:tag", "not valid", lambda tag: tag != "valid", on_text=True),),
    ),
    Survey(
        "ZTF alerts (Lasair)",
        marks=("unforced_mag",),
        times={"MJD": "MJD"},
        measures=(alert_difference("unforced_mag", "unforced_mag_error", "unforced_mag_status"),),
        cuts=(Cut("unforced_mag_status", "is limit", lambda kind: kind == "limit", on_text=True),),
    ),
    Survey(
        "ZTF data release",
        marks=("hmjd filterid", "hmjd catflags", "objectid catflags", "filterid catflags"),
        times={"hmjd": "heliocentric MJD"},
        measures=(Measure("mag", "magerr"),),
        bands=_ZTF_BANDS,
        cuts=(nonzero("catflags"),),
    ),
    Survey(
        "ZTF",
        marks=("catflags", "filtercode", "oid expid"),
        times={"mjd": "MJD", "hjd": "HJD"},
        measures=(Measure("mag", "magerr"),),
        band_columns=("filtercode",),
        bands=_ZTF_BANDS,
        partial_ids=("oid",),
        match_radius=10.0,
        # An oid is the field, then digits for filter (1), CCD (2), quadrant (1) and source (8).
        field_of=lambda oid: oid[:-8],
        band_of=lambda oid: oid[-12:-11],
        cuts=(nonzero("catflags"),),
    ),
)
