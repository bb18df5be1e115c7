"""Keeps an update from replacing a fit with a failure, by setting aside the inputs at fault."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quasarmix.archive import Block, Parts
from quasarmix.core.records import Job, Record, Rejected
from ..provenance import RETRY, SET_ASIDE, sources_in
from ..running.fitter import abridged
from .held import Held
from .kept import Kept
from .revision import Revision

FitOne = Callable[[Job | Rejected], Record]
# Each part of a row's message that is about an input which was set aside begins with this.
_MARK = "set aside from "
_MOST_NAMED = 3


@dataclass
class Safeguard:
    """Looks over the rows that an update has fitted, before they are written."""

    archive: Parts
    kept: Kept
    #: Returns the changed inputs that bear on a row.
    changed_inputs: Callable[[Held], list[str]]
    #: Returns what would replace a row if some of those had not been read.
    without: Callable[[Held, Collection[str]], Revision]
    pass_on: Callable[[list[str]], None]
    #: The rows that will lose epochs, by their number in the archive, with the word of `loss_of`.
    losses: dict[int, tuple[str, Held]] = field(default_factory=dict)
    #: By a job's number, the fit that it replaces and the inputs set aside even if it succeeds.
    _at_stake: dict[int, tuple[Held, dict[str, str] | None]] = field(default_factory=dict)

    def expect(self, number: int, revision: Revision) -> None:
        """Note what the update's job of this number is to replace."""
        held = revision.held
        if held is None:
            return
        self._note_loss(held, revision.loss)
        if held.is_fit:
            self._at_stake[number] = held, revision.set_aside or None

    @property
    def is_needed(self) -> bool:
        return bool(self._at_stake)

    def reviewed(self, first_job: int, block: Block, fit: FitOne) -> Block:
        """Return `block`, mended so that no failure takes the place of a fit.

        Its rows are those of the jobs from number `first_job` on. `fit` fits any further jobs.
        """
        mended = {}
        try:
            for row, is_fitted in enumerate(block.fitted.tolist()):
                if first_job + row not in self._at_stake:
                    continue
                held, set_aside = self._at_stake[first_job + row]
                if set_aside or not is_fitted:
                    mended[row] = self._mended(held, _record(block, row), set_aside or {}, fit)
        finally:
            self.archive.close()  # it is about to be replaced

        if not mended:
            return block
        return Block.of(
            [mended.get(row) or _record(block, row) for row in range(len(block.fitted))]
        )

    def _mended(
        self, held: Held, outcome: Record, set_aside: dict[str, str], fit: FitOne
    ) -> Record:
        """Return the best fit that a row can have, with a note of the inputs that it lacks."""
        old = self._stored(held)
        failures: dict[str, Record] = {}
        if outcome.summary["status"] != "ok":
            self._note_loss(held, None)
            best, failures = self._best_without_faults(held, outcome, fit)
            outcome = best or old
        if _has_same_epochs(outcome, old):
            outcome = old

        messages = dict(set_aside)
        retry = [source for source in set_aside if source in held.retry]
        for source, failure in failures.items():
            messages[source] = failure.summary["message"]
            if failure.details.get(RETRY):
                retry.append(source)
        if outcome is not old:
            retry += outcome.details.get(RETRY, [])
        reasons = {
            source: _cause(message, [*held.sources, source]) for source, message in messages.items()
        }

        # An earlier update has warned of the inputs that have not changed since.
        changed = self.changed_inputs(held)
        new_reasons = {source: reason for source, reason in reasons.items() if source in changed}
        self.pass_on(_warnings(held, new_reasons, retry, is_kept=outcome is old))
        return _with_set_aside(outcome, reasons, retry)

    def _best_without_faults(
        self, held: Held, failure: Record, fit: FitOne
    ) -> tuple[Record | None, dict[str, Record]]:
        """Fit with as many of the changed inputs as possible, after a fit with all has failed.

        Return that fit, or None if no input could be added, and the failure of each input that is
        left out. The inputs are tried in ever smaller halves, so that one bad night does not keep
        out the good ones that came with it.
        """
        changed = self.changed_inputs(held)
        if len(changed) <= 1 or failure.details.get(RETRY):
            return None, dict.fromkeys(changed, failure)

        best = None
        failures = {}
        left_out = set(changed)
        untried = _halves(changed)
        while untried:
            group = untried.pop(0)
            revision = self.without(held, left_out.difference(group))
            outcome = fit(revision.job)
            if outcome.summary["status"] == "ok":
                best = outcome
                left_out.difference_update(group)
                self._note_loss(held, revision.loss)
            elif len(group) > 1:
                untried = _halves(group) + untried
            else:
                failures[group[0]] = outcome
        return best, failures

    def _stored(self, held: Held) -> Record:
        """Return a row as a worker would have given it, without the columns of a catalogue."""
        block = self.archive.block(held.row, held.row + 1)
        summary = self.kept.without_catalog(block.summary, block.details.texts)
        return block._replace(summary=summary).record(0)

    def _note_loss(self, held: Held, loss: str | None) -> None:
        if loss is None:
            self.losses.pop(held.row, None)
        else:
            self.losses[held.row] = loss, held


def _halves(inputs: list[str]) -> list[list[str]]:
    middle = len(inputs) // 2
    return [inputs[:middle], inputs[middle:]]


def _record(block: Block, row: int) -> Record:
    """Return a row with its details, which `Block.record` gives only for a fit."""
    details = json.loads(block.details.row(row)["json"].tobytes())
    return block.record(row)._replace(details=details)


def _has_same_epochs(new: Record, old: Record) -> bool:
    """Whether a refit gained nothing, as when the only change to its inputs was a bad cell."""
    if set(sources_in(new.details)) != set(sources_in(old.details)) or not old.data:
        return False
    return len(old.data["time"]) > 0 and all(
        np.array_equal(np.sort(new.data[name]), np.sort(old.data[name]))
        for name in ("time", "value", "error")
    )


def _with_set_aside(record: Record, reasons: Mapping[str, str], retry: list[str]) -> Record:
    """Return a fit whose message and details say which inputs it lacks, and reason."""
    fit_message = record.summary["message"].partition(_MARK)[0].removesuffix("; ")
    remarks = [f"{_MARK}{_named(name)}: {reason}" for name, reason in reasons.items()]
    message = abridged("; ".join(filter(None, [fit_message, *remarks])))

    details: dict[str, Any] = {
        key: value for key, value in record.details.items() if key not in (SET_ASIDE, RETRY)
    }
    if reasons:
        details[SET_ASIDE] = reasons
    if retry:
        details[RETRY] = list(dict.fromkeys(retry))
    return record._replace(summary={**record.summary, "message": message}, details=details)


def _warnings(
    held: Held, reasons: Mapping[str, str], retry: Collection[str], *, is_kept: bool
) -> list[str]:
    """Return one warning for each reason for which this update sets inputs aside."""
    outcome = "keeps its fit and its stored epochs" if is_kept else "is fitted on its other epochs"
    warnings = []
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == reason]
        inputs = ", ".join(map(_named, names[:_MOST_NAMED]))
        if len(names) > _MOST_NAMED:
            inputs += f" and {len(names) - _MOST_NAMED:,} more"
        if names[0] in retry:
            advice = "The next update will try them again"
        else:
            advice = "They are joined when an update finds them corrected"
        warnings.append(
            f"{held.name} {outcome}. The new ones from {inputs} are set aside, because they could "
            f"not be fitted: {reason}. {advice}"
        )
    return warnings


def _named(source: str) -> str:
    return source or "the curves in memory"


def _cause(message: str, sources: Iterable[str]) -> str:
    """Return a failure's message without the input that it begins with.

    That is the first input of the whole curve, which is seldom the one at fault.
    """
    for source in sources:
        for separator in (": ", ", "):  # a whole object's message lists its inputs
            message = message.removeprefix(source + separator)
    return message
