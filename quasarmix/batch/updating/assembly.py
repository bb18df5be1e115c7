"""Build a row's next job from its stored epochs, its unchanged inputs and its changed ones.

The rule is that a stored epoch goes only when its own input has been read anew and replaces it.
Wherever an input is gone, unreadable or set aside, the stored epochs stand in for it.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from quasarmix.archive import Parts
from quasarmix.core.arguments import replaced
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.model import CurveModel
from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import LightCurve, inputs_of, label
from quasarmix.mixture import RobustSettings
from quasarmix.origin import Origin
from quasarmix.photometry import (
    ReadOptions,
    by_source,
    doubt_of_later_epochs,
    matching,
    may_be_night,
    one_curve,
    unnamed,
    was_read_as_flux,
)
from .held import Held
from .slots import Slot, is_unreadable, source_of


@dataclass
class Assembled:
    """The jobs that a slot's epochs make. A slot is one row's stored state and its new entries."""

    #: The row's job, if it has one, and then a row for each input that could not be joined to it.
    jobs: list[Job | Rejected]
    #: False if some of the row's earlier epochs could be had neither from the archive nor a file.
    is_whole: bool = True
    #: The inputs whose present epochs are left out although they have no row of their own.
    set_aside: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Assembler:
    """Puts together the epochs of one slot after another."""

    archive: Parts
    settings: RobustSettings
    reading: ReadOptions
    #: The inputs that were read anew, and those of them that gave nothing but an error.
    read: set[str]
    unreadable: set[str]
    #: Each input's place in the order of joining.
    order: Mapping[str, int]
    #: Whether the stored redshifts may be a catalogue's, and not the curves' own.
    had_catalog: bool

    @property
    def model(self) -> CurveModel:
        return model_of(self.settings)

    def spoilt(self, slot: Slot) -> set[str]:
        """Return the inputs that gave the row epochs, and now give an error in their place."""
        if slot.held is None or not slot.held.n_used:
            return set()
        return slot.faulty | self.unreadable.intersection(slot.held.sources)

    def replacing(self, slot: Slot) -> set[str]:
        """Return the row's inputs that were read anew, and whose present epochs replace its own."""
        if slot.held is None:
            return set()
        return self.read.intersection(slot.held.sources) - self.spoilt(slot)

    def needed_sources(self, slot: Slot) -> list[str]:
        """Return the unchanged inputs that must be read too, if the stored epochs fall short."""
        held = slot.held
        if held is None or not (held.n_used or self.model.fits_whole_objects):
            return []
        if self._is_appended_to(held, slot):
            return []
        return [
            source
            for source in held.sources
            if source not in self.read and source not in held.set_aside
        ]

    def assembled(
        self, slot: Slot, unchanged: Sequence[Entry], left_out: Collection[str] = ()
    ) -> Assembled:
        """Join a slot's epochs, given what the `needed_sources` have of this object.

        The changed inputs that are `left_out` count as if they had not been read.
        """
        held = slot.held
        if held is None:
            return self._joined(slot.entries, [])

        given = [entry for entry in slot.entries if source_of(entry) not in left_out]
        reread = self._read_again(slot, held, unchanged)
        replacing = self.replacing(slot).difference(left_out)
        # The stored epochs must stand in for the inputs that were read neither anew nor again.
        lacking: set[str] = set()
        if held.n_used:
            lacking = set(held.sources).difference(replacing, map(source_of, reread))
        entries = [*reread, *given]
        stored, faults = self._stand_ins(held, lacking, entries)
        entries = [entry for entry in entries if not any(entry is fault for fault in faults)]

        entries = self._in_joining_order(slot, stored, entries)
        earlier = [entry for entry in (*stored, *reread) if isinstance(entry, LightCurve)]
        result = self._joined(entries, earlier if held.is_fit else [])

        # An input that has changed its unit must not take its stored epochs with it.
        misfits = {job.source for job in result.jobs[1:]}.intersection(replacing)
        if held.is_fit and misfits:
            without = self.assembled(slot, unchanged, {*left_out, *misfits})
            without.jobs[1:] = result.jobs[1:]
            return without

        result.is_whole = held.has_epochs or not lacking
        result.set_aside = self._still_set_aside(held, slot)
        result.set_aside |= {fault.source: fault.message for fault in faults}
        if self.model.fits_whole_objects and held.is_fit:
            result.warnings += _doubts_of_whole_object(held, earlier, given, faults)
        return result

    def _in_joining_order(
        self, slot: Slot, stored: Sequence[LightCurve], entries: Sequence[Entry]
    ) -> list[Entry]:
        """Put the stored curves first if the entries only add to them, or else among them."""
        if not (self.model.fits_whole_objects or self.needed_sources(slot)):
            return [*stored, *self._in_order(entries)]
        # Epochs that came from memory have no place among the files, and precede them all.
        from_memory = [lc for lc in stored if lc.origin.source not in self.order]
        from_files = [lc for lc in stored if lc.origin.source in self.order]
        return [*from_memory, *self._in_order([*from_files, *entries])]

    def _still_set_aside(self, held: Held, slot: Slot) -> dict[str, str]:
        """Return what an earlier update set aside, and has been neither mended nor removed."""
        given = set(map(source_of, slot.entries))
        return {
            source: reason
            for source, reason in held.set_aside.items()
            if source not in self.read and source not in given and os.path.lexists(source)
        }

    def _is_appended_to(self, held: Held, slot: Slot) -> bool:
        """Whether the entries only add to the stored epochs, and leave their values as they are."""
        if not held.has_epochs or self.replacing(slot):
            return False
        curves = [entry for entry in slot.entries if isinstance(entry, LightCurve)]
        if any(lc.unit != held.scale or lc.origin.is_relative_to_median for lc in curves):
            return False
        if self.model.fits_whole_objects:
            # A new instrument may rename the others, and only the inputs can repeat a message.
            return not held.has_message and all(map(may_be_night, curves))
        return True

    def _read_again(self, slot: Slot, held: Held, unchanged: Sequence[Entry]) -> list[Entry]:
        """Return the entries of the row's unchanged inputs, less those that are now unreadable."""
        awaited = set(self.needed_sources(slot)).difference(map(source_of, slot.entries))
        reread = [
            entry
            for entry in unchanged
            if source_of(entry) in awaited
            and (self.model.fits_whole_objects or entry.band == held.band)
        ]
        readable = {source_of(entry) for entry in reread if not is_unreadable(entry)}
        return [entry for entry in reread if source_of(entry) in readable]

    def _stand_ins(
        self, held: Held, lacking: set[str], entries: Sequence[Entry]
    ) -> tuple[list[LightCurve], list[Rejected]]:
        """Return the stored epochs that no entry replaces, and the faults that they cover."""
        faults = [
            entry for entry in entries if isinstance(entry, Rejected) and is_unreadable(entry)
        ]
        if not held.has_epochs or not (lacking or faults):
            return [], []

        stored = self._stored_curves(held)
        curves = [entry for entry in entries if isinstance(entry, LightCurve)]
        replaced_inputs = set(held.sources) - lacking
        # Most nights end here, which spares the splitting of a curve that has many inputs.
        if not (replaced_inputs or faults or _share_times(stored, curves)):
            return stored, []

        stand_ins = []
        covered_faults = []
        for whole in stored:
            wanted = []
            for part in by_source(whole):
                faults_of_part = [fault for fault in faults if _is_fault_of(fault, part)]
                covered_faults += faults_of_part
                is_replaced = part.origin.source in replaced_inputs and not faults_of_part
                if not is_replaced and not any(_renews(lc, part) for lc in curves):
                    wanted.append(part)
            if len(wanted) == len(inputs_of(whole)):
                stand_ins.append(whole)
            else:
                stand_ins += wanted
        return stand_ins, covered_faults

    def _stored_curves(self, held: Held) -> list[LightCurve]:
        record = self.archive.block(held.row, held.row + 1).record(0)
        stored = list(self.model.stored_curves(record, self.settings))
        if self.had_catalog:
            stored = [replaced(lc, redshift=record.details.get("redshift")) for lc in stored]
        return list(map(unnamed, stored)) if self.model.fits_whole_objects else stored

    def _in_order(self, entries: Sequence[Entry]) -> list[Entry]:
        return sorted(entries, key=lambda entry: self.order.get(source_of(entry), len(self.order)))

    def _joined(self, entries: Sequence[Entry], fitted: Sequence[LightCurve]) -> Assembled:
        """Make jobs of a slot's entries, which become one curve unless whole objects are fitted."""
        warnings: list[str] = []
        if not self.model.fits_whole_objects:
            entries, warnings = self._one_curve(entries, fitted)
        jobs = self.model.jobs(entries, self.settings)
        return Assembled(list(jobs), warnings=warnings)

    def _one_curve(
        self, entries: Sequence[Entry], fitted: Sequence[LightCurve]
    ) -> tuple[Sequence[Entry], list[str]]:
        """Return one curve of all the epochs, then any input that does not fit with it."""
        if len(entries) == 1 or not any(isinstance(entry, LightCurve) for entry in entries):
            return entries[:1], []
        curves = [_as_curve(entry) for entry in entries]
        try:
            whole, misfits = one_curve(curves, as_flux=self.reading.flux, fitted=fitted)
        except QuasarmixError as error:
            sources = [source for lc in curves for source in inputs_of(lc)]
            rejected = _not_joined(curves[-1], str(error))
            return [rejected._replace(other_sources=sources)], []

        if misfits:
            rejections = [_not_joined(lc, reason) for lc, reason in misfits]
            return [whole, *rejections], []
        newest = curves[-1]
        if len(newest) and (doubt := doubt_of_later_epochs(whole, newest)):
            return [whole], [doubt]
        return [whole], []


def _doubts_of_whole_object(
    held: Held, earlier: Sequence[LightCurve], given: Sequence[Entry], faults: Sequence[Rejected]
) -> list[str]:
    """Warn of entries that a whole object's fit converts or drops, and that get no row."""
    doubts = []
    curves = [entry for entry in given if isinstance(entry, LightCurve)]
    known = [*earlier, *(lc for lc in curves if lc.origin.source in held.sources)]
    kinds = set(map(was_read_as_flux, known))
    others = [lc for lc in curves if was_read_as_flux(lc) not in kinds]
    if kinds and others:
        is_flux = was_read_as_flux(others[0])
        new = "flux" if is_flux else "magnitudes"
        old = "magnitudes" if is_flux else "flux"
        doubts.append(
            f"{others[0].origin.source or 'the new data'} gives {new} for {held.name}, whose "
            f"earlier epochs are {old}. They are converted to one unit and fitted together; if "
            "that is not meant, fit them into another archive"
        )

    for entry in given:
        if isinstance(entry, Rejected) and is_unreadable(entry) and entry not in faults:
            doubts.append(f"{entry.message}. {held.name} is fitted without those rows")
    return doubts


def _as_curve(entry: Entry) -> LightCurve:
    """Return an empty curve for a rejected entry, so that its dropped rows are still counted."""
    if isinstance(entry, LightCurve):
        return entry
    empty = LightCurve([], [], [], object_id=entry.object_id, band=entry.band)
    return replaced(empty, dropped=dict(entry.dropped or {}), origin=Origin(entry.source))


def _not_joined(lc: LightCurve, reason: str) -> Rejected:
    message = f"{lc.origin.source or label(lc)}: cannot be joined to the other epochs: {reason}"
    return Rejected(lc.object_id, lc.band, "unreadable", message, lc.origin.source)


def _share_times(stored: Sequence[LightCurve], curves: Sequence[LightCurve]) -> bool:
    return any(np.isin(lc.time, old.time).any() for old in stored for lc in curves)


def _may_have_band(entry: Entry, stored: LightCurve) -> bool:
    """Whether an entry may be of a stored curve's band.

    An entry names no band if it is about all of an input, or if the file's name gives it.
    """
    return not entry.band or bool(matching(entry.band, [stored.band], {}))


def _is_fault_of(fault: Rejected, stored: LightCurve) -> bool:
    return fault.source == stored.origin.source and _may_have_band(fault, stored)


def _renews(lc: LightCurve, stored: LightCurve) -> bool:
    """Whether a curve is a new state of a stored one, from memory or from its file after a move."""
    old = Path(stored.origin.source)
    new = Path(lc.origin.source)
    if old == new:  # a folder whose stored epochs stand in has lost a partition
        is_same_input = not (old.is_absolute() and old.is_dir())
    else:
        is_same_input = old.name == new.name and not os.path.lexists(old)
    if not is_same_input or not _may_have_band(lc, stored):
        return False
    shared_times = int(np.isin(stored.time, lc.time).sum())
    return 2 * shared_times > len(stored)
