"""What the names of one object's files say of their bands and instruments."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import PurePath

from quasarmix.tables import id_from_path
from ..roles.usual_names import is_band, plain_band

_NAMES_REMEMBERED = 4096
# What stands in place of a path for a table that was given from Python.
_IN_MEMORY = re.compile(r"a table in memory|the table|table \d+")
_FULL_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d[-_.]?(?:0[1-9]|1[0-2])[-_.]?[0-3]\d(?!\d)")
_PERIOD = re.compile(
    r"(?:to|last)?night(?:s|ly)?|(?:to|yester)?days?|daily|(?:week|month)(?:s|ly)?"
)
# Words that say when a file was made, or that it holds data, but not whose data.
_NEUTRAL = re.compile(
    rf"{_PERIOD.pattern}|new|old|next|late(?:r|st)?|earl(?:y|ier)|first|second|third|last|more|extra"
    r"|base|main|all|full|whole|initial|start|history|archive|release|dr|season|year|part|chunk"
    r"|upd(?:ate)?s?|fix(?:ed)?|corrected|final|batch|run|dump|export|download|incoming|in(?:put)?s?"
    r"|data|raw|survey|table|catalog(?:ue)?|lcs?|light|(?:light)?curves?|phot(?:ometry)?|alerts?"
    r"|epochs?|visits?|obs(?:ervations?)?|mjd|jd|ut|n|d|t"
    r"|(?:mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun"
    r"|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
# A small number after one of these words tells instruments apart; any other number is a count.
_NUMBERED_INSTRUMENT = r"(?:tel(?:escope)?|survey|site|cam(?:era)?|ccd|inst(?:rument)?|ps)_?\d\d?"
# A run of letters, or a numbered instrument such as tel2.
_TERM = re.compile(rf"{_NUMBERED_INSTRUMENT}(?!\d|-\d)|[^\W\d_]+", re.IGNORECASE)


def words_of(path: str) -> list[str]:
    """Return the words of a file's name, without its extension."""
    return re.findall(r"[^\s_.]+", id_from_path(path))


def without_counts(words: Sequence[str]) -> list[str]:
    """Return words without the dates and serial numbers that differ from night to night."""
    return _TERM.findall("_".join(words).replace("-", "_"))


@lru_cache(_NAMES_REMEMBERED)
def is_named_as_night(path: str) -> bool:
    """Whether a file's name has a date, or a word such as "night" or "week"."""
    name = id_from_path(path).lower()
    return bool(_FULL_DATE.search(name)) or any(map(_PERIOD.fullmatch, _TERM.findall(name)))


@lru_cache(_NAMES_REMEMBERED)
def instrument_words(path: str) -> frozenset[str]:
    """Return those words of a file's name and folders that could name an instrument."""
    if _IN_MEMORY.fullmatch(path):
        return frozenset()
    folders = PurePath(path).parent.parts
    text = " ".join([*folders, id_from_path(path)]).lower()
    return frozenset(word for word in _TERM.findall(text) if not _NEUTRAL.fullmatch(word))


def is_in_memory(source: str) -> bool:
    """Whether a curve's source is in memory, and not a file."""
    return not source or _IN_MEMORY.fullmatch(source) is not None


def bands_in_names(paths: Collection[str], other_paths: Collection[str]) -> dict[str, str]:
    """Return the band of each of these files whose name gives one, as 3c273_g_lco.txt does.

    `other_paths` are the object's files that name their bands inside.
    """
    words = {path: _band_sized_words(path) for path in [*paths, *other_paths]}
    # A word that all names share may be the object's, as in I_Zw_1, unless it ends them.
    shared = set.intersection(*map(set, words.values()))
    candidates = {path: _likeliest_band(words[path], shared) for path in paths}
    if not are_bands(list(candidates.values())):
        return {}
    return {path: plain_band(word, {}) for path, word in candidates.items() if is_band(word)}


def _likeliest_band(words: Sequence[str], shared: Collection[str]) -> str:
    """Return the word of a file's name that would be its band. It may prove to be none."""
    distinctive = [word for word in words if word not in shared]
    bands = [word for word in distinctive if is_band(word)]
    if len(bands) == 1:
        return bands[0]
    letters = [word for word in distinctive if len(word) == 1 and word.isalpha()]
    last_word = words[-1] if words else ""
    if is_band(last_word) or not letters:
        return last_word
    return letters[0]


def are_bands(labels: Collection[str]) -> bool:
    """Whether those of the labels that could be bands are meant as bands.

    They are in "g, r, crts". They are not in "A, B, C", which only counts, nor in "B, LCO".
    """
    if all(map(is_band, labels)):
        return True
    others = [label for label in labels if not is_band(label)]
    if any(len(label) == 1 and label.isalpha() for label in others):
        return False
    return len({label for label in labels if is_band(label)}) > 1


def _band_sized_words(path: str) -> list[str]:
    """Return the words of a name, split at hyphens too, after that of a folder named as a band."""
    words = []
    for word in words_of(path):
        words += [word] if is_band(word) else word.split("-")
    folder = PurePath(path).parent.name
    return [folder, *words] if is_band(folder) else words
