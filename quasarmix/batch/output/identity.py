"""What makes two runs the same run, and how to name their differences."""

from dataclasses import dataclass

import numpy as np

from quasarmix.archive import Difference, Header, reading_differences, setting_differences
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import QuasarmixError

#: The key of a header's `batch` that says "update" or "merge", if either made the archive.
MADE_BY = "made_by"
AFRESH = "Choose another output, or start afresh with --overwrite (overwrite=True)"
_UPDATE_OR_AFRESH = (
    "Add --update (update=True) to fit only what is new or changed, or start afresh with "
    "--overwrite (overwrite=True)"
)
_MOST_LISTED = 5
_COMPARED = ("name", "size", "stamp")


@dataclass(frozen=True)
class Identity:
    """The settings of a run, and its inputs as `input_table` gives them."""

    header: Header
    inputs: Array
    #: A seed that the user did not choose gives way to that of the run to resume.
    any_seed: bool = False

    @property
    def made_by(self) -> str | None:
        return self.header.of_batch(MADE_BY)

    def differences(self, earlier: "Identity", *, finished: bool = False) -> list[str]:
        """Return a phrase for each way in which this run differs from `earlier`."""
        options = self.option_differences(earlier, finished=finished)
        return [*options, *_input_changes(earlier.inputs, self.inputs)]

    def option_differences(self, earlier: "Identity", *, finished: bool) -> list[str]:
        old, new = earlier.header, self.header
        names = {"shard": "shard"}
        # Parts must come from one version of the sampler; a finished archive has no more to come.
        names |= {} if finished else {"version": "quasarmix version", MADE_BY: "the kind of run"}
        found = setting_differences(old, new) + reading_differences(old, new)
        for key, name in names.items():
            was, now = old.of_batch(key), new.of_batch(key)
            found += [Difference.of(name, was, now)] * (was != now)
        return [
            f"{name} was {was} and is now {now}"
            for name, was, now in found
            if not (self.any_seed and name == "seed")
        ]

    def refuse_unless_same(
        self, earlier: "Identity", where: str, *, finished: bool = False
    ) -> None:
        is_of_inputs = finished and not self.option_differences(earlier, finished=True)
        remedy = _UPDATE_OR_AFRESH if is_of_inputs else AFRESH
        refuse_any(self.differences(earlier, finished=finished), where, remedy)


def refuse_any(differences: list[str], where: str, remedy: str) -> None:
    if differences:
        more = len(differences) - _MOST_LISTED
        listed = differences[:_MOST_LISTED] + [f"and {more:,} more"] * (more > 0)
        raise QuasarmixError(f"{where} that differs from this one: {'; '.join(listed)}. {remedy}")


def _input_changes(old: Array, new: Array) -> list[str]:
    names = [name for name in _COMPARED if name in (old.dtype.names or ())]
    if len(old) == len(new) and all(np.array_equal(old[name], new[name]) for name in names):
        return []
    was, now = (
        {name.decode(): rest for name, *rest in each[names].tolist()} for each in (old, new)
    )
    changes = [f"{name} is no longer an input" for name in was if name not in now]
    changes += [f"{name} is a new input" for name in now if name not in was]
    changes += [f"{name} has changed" for name in now if was.get(name, now[name]) != now[name]]
    return changes or ["the inputs are in another order"]
