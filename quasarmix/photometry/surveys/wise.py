"""WISE's single exposures: the NEOWISE table, and AllWISE's multiepoch photometry."""

from collections.abc import Callable

from .declaration import Cut, Measure, Survey


def _cut_of_band(
    column: str, fault: str, is_bad: Callable[[str], bool], *, place: int, width: int
) -> Cut:
    """Cut on the character at `place` in a flag that has one character for each band.

    A flag that was saved as a number has lost its leading zeros, so it is padded to `width`.
    """

    def is_rejected(flag: str) -> bool:
        padded = flag.zfill(width) if flag.isdecimal() else flag
        return place < len(padded) and is_bad(padded[place])

    return Cut(column, fault, lambda flags: [is_rejected(flag) for flag in flags], on_text=True)


def _measure(place: int, suffix: str) -> Measure:
    """Declare the columns of one band. W1 has `place` 0, and AllWISE's have the `suffix` _ep."""
    band = f"w{place + 1}"
    # NEOWISE observed only in W1 and W2.
    bands_observed = 4 if suffix or place > 1 else 2
    cuts = (
        _cut_of_band("cc_flags", "not 0", lambda flag: flag != "0", place=place, width=4),
        _cut_of_band(
            "moon_masked", "not 0", lambda flag: flag != "0", place=place, width=bands_observed
        ),
        _cut_of_band("ph_qual", "is U or X", lambda flag: flag in "UX", place=place, width=0),
    )
    return Measure(f"{band}mpro{suffix}", f"{band}sigmpro{suffix}", band=band.upper(), cuts=cuts)


WISE = Survey(
    "NEOWISE",
    marks=("w1mpro", "w2mpro", "w1mpro_ep", "w2mpro_ep"),
    times={"mjd": "MJD"},
    measures=tuple(_measure(place, suffix) for suffix in ("_ep", "") for place in range(4)),
    ids=("cntr_01",),
    partial_ids=("source_id_mf", "source_id", "designation"),
    match_radius=10.0,
    cuts=(
        Cut("qual_frame", "is 0", lambda score: score <= 0),
        Cut("qi_fact", "is 0", lambda score: score <= 0),
        Cut("saa_sep", "not above 0", lambda degrees: degrees <= 0),
    ),
)
