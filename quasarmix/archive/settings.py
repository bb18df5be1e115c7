"""How the settings of two archives differ."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.registry import registered_models
from quasarmix.photometry import ReadOptions
from .blocks import Header, to_json


class Difference(NamedTuple):
    """An option, and its two values as a message shows them."""

    name: str
    one: str
    other: str

    @classmethod
    def of(cls, name: str, one: Any, other: Any) -> "Difference":
        return cls(name, _shown(one), _shown(other))


def setting_differences(one: Header, other: Header) -> list[Difference]:
    """Compare the model and the options of fitting."""
    if one.model != other.model:  # whose settings cannot be compared
        return [Difference.of("model", one.model, other.model)]
    return list(_differences(_settings_of(one), _settings_of(other)))


def reading_differences(one: Header, other: Header) -> list[Difference]:
    """Compare the options with which two batches read their inputs."""
    defaults = ReadOptions().to_dict()
    one_reading = defaults | one.of_batch("reading", {})
    other_reading = defaults | other.of_batch("reading", {})
    return list(_differences(one_reading, other_reading))


def _shown(value: Any) -> str:
    return "not set" if value is None else repr(value)


def _settings_of(header: Header) -> dict[str, Any]:
    """Return the settings as plain data, with defaults for options newer than the archive."""
    settings = header.settings
    # Settings that this version cannot restore are compared as they stand.
    with suppress(QuasarmixError, TypeError, KeyError):
        model = registered_models()[header.model]
        settings = model.settings_type.from_dict(settings).to_dict()
    return json.loads(to_json(settings))


def _differences(
    old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = ""
) -> Iterator[Difference]:
    """Yield the options that differ.

    Nested options, such as two priors, are compared field by field if they have the same
    ``name``, and otherwise by that name alone.
    """
    for name in {**old, **new}:
        was = old.get(name)
        now = new.get(name)
        if isinstance(was, dict) and isinstance(now, dict):
            if was.get("name") == now.get("name"):
                yield from _differences(was, now, prefix=f"{name} ")
                continue
            was = was.get("name")
            now = now.get("name")
        if was != now:
            yield Difference.of(prefix + name, was, now)
