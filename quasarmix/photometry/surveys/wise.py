"""WISE's single exposures: the NEOWISE table, and AllWISE's multiepoch photometry."""

from collections.abc import Callable

from .declaration import Cut, Measure, Survey


def _of_band(column: str, fault: str, place: int, width: int, is_bad: Callable[[str], bool]) -> Cut:
    """Cut on a flag that has a character for each band. As a number, it loses its leading zeros."""

    def rejects(flags: list[str]) -> list[bool]:
        own = (
            (flag.zfill(width) if flag.isdecimal() else flag)[place : place + 1] for flag in flags
        )
        return [bool(character) and is_bad(character) for character in own]

    return Cut(column, fault, rejects, on_text=True)


def _measure(place: int, suffix: str) -> Measure:
    band, bands_observed = f"w{place + 1}", 4 if suffix or place > 1 else 2
    cuts = (
        _of_band("cc_flags", "not 0", place, 4, "0".__ne__),
        _of_band("moon_masked", "not 0", place, bands_observed, "0".__ne__),
        _of_band("ph_qual", "is U or X", place, 0, "UX".__contains__),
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
