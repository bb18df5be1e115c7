"""What makes two runs the same run, and how to name their differences."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from quasarmix.archive import Header, to_json
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.models import MODELS
from quasarmix.photometry import ReadOptions

_MOST_LISTED = 5


@dataclass(frozen=True)
class Identity:
    """The settings of a run, and its inputs as rows of name, size and stamp."""

    header: Header
    inputs: Array
    #: A seed that the user did not choose gives way to that of the run to resume.
    any_seed: bool = False

    def differences(self, earlier: "Identity", *, finished: bool = False) -> list[str]:
        """Return a phrase for each way in which this run differs from `earlier`."""
        old, new = earlier._options(), self._options()
        if old["run"]["model"] != new["run"]["model"]:  # whose settings cannot be compared
            old["settings"] = new["settings"]
        if self.any_seed:
            old["settings"]["seed"] = new["settings"]["seed"]
        # Parts must come from one version of the sampler; a finished archive has no more to come.
        if finished:
            old["run"]["quasarmix version"] = new["run"]["quasarmix version"]
        options = [change for group in new for change in _changes(old[group], new[group])]
        return [*options, *_input_changes(earlier.inputs, self.inputs)]

    def refuse_unless_same(
        self, earlier: "Identity", where: str, *, finished: bool = False
    ) -> None:
        if differences := self.differences(earlier, finished=finished):
            more = len(differences) - _MOST_LISTED
            listed = differences[:_MOST_LISTED] + [f"and {more:,} more"] * (more > 0)
            raise QuasarmixError(
                f"{where} that differs from this one: {'; '.join(listed)}. "
                "Choose another output, or start afresh with --overwrite (overwrite=True)"
            )

    def _options(self) -> dict[str, dict[str, Any]]:
        """Return all that decides the fits. An option newer than the run had its default in it."""
        model, settings, batch = self.header.model, self.header.settings, self.header.batch or {}
        # Settings that this version cannot restore are compared as they stand.
        with suppress(QuasarmixError, TypeError, KeyError):
            settings = MODELS[model].settings_type.from_dict(settings).to_dict()
        reading = asdict(ReadOptions()) | batch.get("reading", {})
        run = {"model": model, "quasarmix version": batch.get("version")}
        return json.loads(to_json({"run": run, "settings": settings, "reading": reading}))


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], within: str = "") -> Iterator[str]:
    for name in {**old, **new}:
        was, now = old.get(name), new.get(name)
        if isinstance(was, dict) and isinstance(now, dict):
            if was.get("name") == now.get("name"):
                yield from _changes(was, now, f"{name} ")
                continue
            was, now = was.get("name"), now.get("name")
        if was != now:
            yield f"{within}{name} was {_shown(was)} and is now {_shown(now)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else repr(value)


def _input_changes(old: Array, new: Array) -> list[str]:
    if len(old) == len(new) and all(np.array_equal(old[n], new[n]) for n in old.dtype.names or ()):
        return []
    was, now = ({name.decode(): rest for name, *rest in each.tolist()} for each in (old, new))
    changes = [f"{name} is no longer an input" for name in was if name not in now]
    changes += [f"{name} is a new input" for name in now if name not in was]
    changes += [f"{name} has changed" for name in now if was.get(name, now[name]) != now[name]]
    return changes or ["the inputs are in another order"]
