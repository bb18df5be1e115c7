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
    def of(cls, name: str, *values: Any) -> "Difference":
        return cls(name, *("not set" if value is None else repr(value) for value in values))


def setting_differences(one: Header, other: Header) -> list[Difference]:
    """Compare the model and the options of fitting."""
    if one.model != other.model:  # whose settings cannot be compared
        return [Difference.of("model", one.model, other.model)]
    return list(_differences(_settings_of(one), _settings_of(other)))


def reading_differences(one: Header, other: Header) -> list[Difference]:
    """Compare the options with which two batches read their inputs."""
    usual = ReadOptions().to_dict()
    return list(_differences(*(usual | h.of_batch("reading", {}) for h in (one, other))))


def _settings_of(header: Header) -> dict[str, Any]:
    """Return all that decides the fits. An option newer than the archive had its default in it."""
    settings = header.settings
    # Settings that this version cannot restore are compared as they stand.
    with suppress(QuasarmixError, TypeError, KeyError):
        model = registered_models()[header.model]
        settings = model.settings_type.from_dict(settings).to_dict()
    return json.loads(to_json(settings))


def _differences(
    old: Mapping[str, Any], new: Mapping[str, Any], within: str = ""
) -> Iterator[Difference]:
    for name in {**old, **new}:
        was, now = old.get(name), new.get(name)
        if isinstance(was, dict) and isinstance(now, dict):
            if was.get("name") == now.get("name"):
                yield from _differences(was, now, f"{name} ")
                continue
            was, now = was.get("name"), now.get("name")
        if was != now:
            yield Difference.of(within + name, was, now)
