"""The wavelengths of the common bands."""

import re
from collections.abc import Collection

#: Effective wavelengths in nm. Surveys' versions of one band differ by a few per cent.
WAVELENGTHS = {
    "FUV": 153,
    "UVW2": 208,
    "UVM2": 225,
    "NUV": 231,
    "UVW1": 268,
    "u": 355,
    "U": 365,
    "B": 440,
    "g": 475,
    "BP": 511,
    "c": 533,
    "V": 550,
    "r": 620,
    "G": 622,
    "R": 650,
    "o": 679,
    "i": 755,
    "RP": 777,
    "I": 800,
    "z": 880,
    "y": 965,
    "Y": 1020,
    "J": 1240,
    "H": 1650,
    "Ks": 2160,
    "K": 2190,
    "W1": 3400,
    "W2": 4600,
    "W3": 12000,
    "W4": 22000,
}
# Swift's filters also go by W1, M2 and W2, of which two are the names of WISE's bands.
_SWIFT_FILTER = re.compile(r"(?:uv?|uvot)?(?P<short>w1|m2|w2)", re.IGNORECASE)
_SWIFT = re.compile(r"swift|uvot|xmm", re.IGNORECASE)
_WISE = re.compile(r"wise|w[1-4](?:mpro|mag)", re.IGNORECASE)


def wavelength_of(band: str, origin: str = "", beside: Collection[str] = ()) -> float | None:
    """Return a band's wavelength in nm, or None if it is unknown. ``ZTF_g`` is taken as g.

    W1 and W2 are WISE's, unless the label, the `origin` (the names of the survey, instrument and
    columns) or the bands `beside` them show that they are Swift's.
    """
    name = _last_word(band)
    if match := _SWIFT_FILTER.fullmatch(name):
        name = match["short"].upper()
        if _mission(band, origin, beside) == "Swift":
            name = f"UV{name}"
    return WAVELENGTHS.get(name)


def is_swift_or_wise(band: str, origin: str = "", beside: Collection[str] = ()) -> bool:
    """Whether a band is a W1 or W2 for which `wavelength_of` can only guess."""
    return bool(_SWIFT_FILTER.fullmatch(_last_word(band))) and not _mission(band, origin, beside)


def _last_word(band: str) -> str:
    return re.split(r"[-_ ./:]", band)[-1]


def _mission(band: str, origin: str, beside: Collection[str]) -> str:
    """Return the mission, "Swift" or "WISE", of a band W1, M2 or W2; "" if nothing shows it."""
    name = _last_word(band).upper()
    if name not in ("W1", "W2"):
        return "Swift"

    others = {_last_word(other).upper() for other in beside}
    # Pairs of a sign of Swift and a sign of WISE. The first pair with only one of them decides.
    signs = [
        (_SWIFT.search(band), _WISE.search(band)),
        (_SWIFT.search(origin), _WISE.search(origin)),
        ("M2" in others, others & {"W3", "W4", f"UV{name}"}),
    ]
    for of_swift, of_wise in signs:
        if bool(of_swift) != bool(of_wise):
            return "Swift" if of_swift else "WISE"
    return ""
