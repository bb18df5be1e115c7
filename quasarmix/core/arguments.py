"""Options: checks with one wording for all of them, and the objects that hold them."""

import math
import os
import re
import secrets
import shlex
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from typing import Any, TypeVar

from .exceptions import QuasarmixError

Checked = TypeVar("Checked")

# Python refuses to print a longer whole number, so no message or archive could hold it.
_LONGEST = 10**4299


def whole_number(name: str, value: object, *, minimum: int, below: int = _LONGEST) -> int:
    """Return `value` as an int, if it is one, at least `minimum` and less than `below`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise QuasarmixError(
            f"{name} must be a whole number of at least {minimum}, not {_shown(value)}"
        )
    if int(value) >= below:
        raise QuasarmixError(f"{name} must be below {_shown(below)}, not {_shown(value)}")
    return int(value)


def real_number(
    name: str, value: object, *, above: float = -math.inf, below: float = math.inf
) -> float:
    """Return `value` as a float, if it is finite and strictly between the limits."""
    with suppress(OverflowError):  # a whole number beyond the largest float
        if not isinstance(value, bool) and isinstance(value, Real) and above < float(value) < below:
            return float(value)
    limits = []
    if above > -math.inf:
        limits.append(f" above {above:g}")
    if below < math.inf:
        limits.append(f" below {below:g}")
    raise QuasarmixError(
        f"{name} must be a finite number{' and'.join(limits)}, not {_shown(value)}"
    )


def not_negative(name: str, value: float) -> float:
    """Return `value` as a float, if it is finite and at least 0."""
    if real_number(name, value) < 0:
        raise QuasarmixError(f"{name} must not be negative, not {value!r}")
    return float(value)


def true_or_false(name: str, value: object) -> bool:
    """Return `value` as Python's own boolean, if it is one or is numpy's."""
    import numpy as np

    if not isinstance(value, bool | np.bool_):
        raise QuasarmixError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_memory(what: str, size: float) -> None:
    """Refuse work that needs at least `size` bytes, before the system kills the process for it."""
    if size > _memory():
        raise QuasarmixError(
            f"{what} need at least {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{_memory() / 1e9:,.0f} GB"
        )


@cache
def _memory() -> float:
    """Return this machine's memory in bytes, or infinity if that is not known."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows, which raises MemoryError instead
        return math.inf
    return size if size > 0 else math.inf


def _shown(value: object) -> str:
    """Return a value as a message quotes it."""
    if isinstance(value, int) and abs(value) >= 10**30:
        sign = "-" if value < 0 else ""
        return f"about {sign}1e{math.log10(abs(value)):.0f}"
    return repr(value)


def interval(name: str, value: object, *, above: float = -math.inf) -> tuple[float, float]:
    """Return `value` as a finite (lower, upper) pair."""
    if not isinstance(value, Collection) or isinstance(value, str) or len(value) != 2:
        raise QuasarmixError(f"{name} must be a pair (lower, upper), not {_shown(value)}")
    first, second = value
    lower = real_number(f"the lower end of {name}", first, above=above)
    return lower, real_number(f"the upper end of {name}", second, above=lower)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise QuasarmixError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
    return value


def seed_or_fresh(seed: object) -> int:
    """Return the caller's seed, or a new one that can be recorded and given again."""
    if seed is None:
        return secrets.randbits(32)
    checked = whole_number("seed", seed, minimum=0)
    if checked >= 2**63:
        raise QuasarmixError(f"seed must be below 2**63, not {_shown(seed)}")
    return checked


def listed_names(option: str, given: Any) -> list[str]:
    """Return one name or several as a list without repeats."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if isinstance(given, dict) or not all(isinstance(name, str) for name in names):
        raise QuasarmixError(f"{option} must be a name or a list of names, not {given!r}")
    return list(dict.fromkeys(names))


def replaced(original: Checked, **attributes: Any) -> Checked:
    """Return a copy with other attributes. They are not validated, so they must be right."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **attributes)
    return copy


def spelled(option: str) -> str:
    """Name an option for users of both Python and the command line."""
    return f"{option}= (--{option.replace('_', '-')})"


def spelled_with(**options: object) -> str:
    """Write options with their values, ready to paste into Python and into a shell.

    Examples
    --------
    >>> print(spelled_with(id_column="Star Name", flux=True))
    id_column='Star Name', flux=True (--id-column "Star Name" --flux)
    """
    in_python = ", ".join(f"{name}={value!r}" for name, value in options.items())
    return f"{in_python} ({command_line(**options)})"


def command_line(**options: object) -> str:
    """Write options as a shell takes them. True and False are switches."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words.append(f"--{flag} {_quoted(str(value))}")
    return " ".join(words)


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w+:./-]+", text):
        return text
    # Windows knows only double quotes, within which other shells still expand a few characters.
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'
