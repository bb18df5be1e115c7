"""What makes two runs the same run, and how to name their differences."""

from dataclasses import dataclass

import numpy as np

from quasarmix.archive import MADE_BY, Difference, Header, reading_differences, setting_differences
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import QuasarmixError

AFRESH = "Choose another output, or start afresh with --overwrite (overwrite=True)"
_UPDATE_OR_AFRESH = (
    "Add --update (update=True) to fit only what is new or changed, or start afresh with "
    "--overwrite (overwrite=True)"
)
_MOST_LISTED = 5
_COMPARED_COLUMNS = ("name", "size", "stamp")


@dataclass(frozen=True)
class Identity:
    """The settings of a run, and its inputs as `input_table` gives them."""

    header: Header
    inputs: Array
    #: True if the user chose no seed, so that an earlier run's seed counts as no difference.
    any_seed: bool = False

    @property
    def made_by(self) -> str | None:
        return self.header.of_batch(MADE_BY)

    def differences(self, earlier: "Identity", *, finished: bool = False) -> list[str]:
        """Return a phrase for each way in which this run differs from `earlier`."""
        options = self.option_differences(earlier, finished=finished)
        return [*options, *_input_changes(earlier.inputs, self.inputs)]

    def option_differences(self, earlier: "Identity", *, finished: bool) -> list[str]:
        """As `differences`, but leaving out the inputs. `finished` says whether `earlier` is."""
        old = earlier.header
        new = self.header
        differences = setting_differences(old, new) + reading_differences(old, new)

        labels = {"shard": "shard"}
        # Parts must come from one version of the sampler; a finished archive has no more to come.
        if not finished:
            labels["version"] = "quasarmix version"
            labels[MADE_BY] = "the kind of run"
        for key, label in labels.items():
            was = old.of_batch(key)
            now = new.of_batch(key)
            if was != now:
                differences.append(Difference.of(label, was, now))

        return [
            f"{name} was {was} and is now {now}"
            for name, was, now in differences
            if not (self.any_seed and name == "seed")
        ]

    def refuse_unless_same(
        self, earlier: "Identity", where: str, *, finished: bool = False
    ) -> None:
        can_update = finished and not self.option_differences(earlier, finished=True)
        remedy = _UPDATE_OR_AFRESH if can_update else AFRESH
        refuse_any(self.differences(earlier, finished=finished), where, remedy)


def refuse_any(differences: list[str], where: str, remedy: str) -> None:
    """Raise an error that lists the first few differences, if there are any."""
    if not differences:
        return
    listed = differences[:_MOST_LISTED]
    if len(differences) > _MOST_LISTED:
        listed.append(f"and {len(differences) - _MOST_LISTED:,} more")
    raise QuasarmixError(f"{where} that differs from this one: {'; '.join(listed)}. {remedy}")


def _input_changes(old: Array, new: Array) -> list[str]:
    """Return a phrase for each difference between two tables of inputs."""
    columns = [column for column in _COMPARED_COLUMNS if column in (old.dtype.names or ())]
    if len(old) == len(new) and all(np.array_equal(old[column], new[column]) for column in columns):
        return []

    was = {name.decode(): state for name, *state in old[columns].tolist()}
    now = {name.decode(): state for name, *state in new[columns].tolist()}
    changes = [f"{name} is no longer an input" for name in was if name not in now]
    changes += [f"{name} is a new input" for name in now if name not in was]
    changes += [f"{name} has changed" for name in now if name in was and was[name] != now[name]]
    return changes or ["the inputs are in another order"]
