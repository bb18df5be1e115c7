"""Over any history of good, bad, edited and deleted files, an update loses no stored epoch."""

import errno
import os
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import quasarmix as qm
from quasarmix.batch.planning import pieces
from quasarmix.core.model import CurveModel
from tests.batch.survey import QUICK

OBJECTS = ("a", "b")
BANDS = ("g", "r")
FAULTS = ("absurd error", "bad cell", "unknown zero", "other unit", "garbage")
LOSS_WARNINGS = ("fewer epochs", "without some earlier epochs", "given now alone")

faults = st.sampled_from([None, None, *FAULTS])
choices = st.integers(0, 20)
mishaps = st.sampled_from([None, None, None, None, "stale handle", "full quota"])


class Epoch(NamedTuple):
    object_id: str
    band: str
    time: float


def text_of(epochs, fault):
    """Return a file of these epochs. A fault of one row is in the last."""
    if fault == "garbage":
        return "\0\1 half a download"
    header = "object_id,band,mjd,mag,magerr"
    rows = [[*epoch, 19 + 0.1 * np.sin(epoch.time), 0.03] for epoch in epochs]
    if fault == "absurd error":
        rows[-1][4] = 1e-20
    elif fault == "bad cell":
        rows[-1][4] = "oops"
    elif fault == "unknown zero":
        for row in rows:
            row[2] -= 54_000
    elif fault == "other unit":
        header = "object_id,band,mjd,flux,flux_err"
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


class Survey(RuleBasedStateMachine):
    """A folder of nightly files, and an archive that is updated after most changes to it."""

    joint = False

    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.folder = self.root / "in"
        self.folder.mkdir()
        self.clock = 55_000.0
        self.nights = 0
        #: The epochs of each file that is there.
        self.files = {}
        #: Those that were taken out of their own file, and those in files that were never faulty.
        self.withdrawn = set()
        self.sound = {}
        self.stored = set()

    def teardown(self):
        shutil.rmtree(self.root)

    def new_epochs(self, objects, count):
        epochs = []
        for _ in range(count):
            self.clock += 3.25
            epochs += [Epoch(name, band, self.clock) for name in objects for band in BANDS]
        return epochs

    def write(self, name, epochs, fault):
        self.withdrawn |= set(self.files.get(name, ())) - set(epochs)
        self.files[name] = epochs
        self.sound.pop(name, None)
        (self.folder / name).write_text(text_of(epochs, fault))

    def chosen(self, choice):
        return sorted(self.files)[choice % len(self.files)]

    @initialize(output=st.sampled_from(["run.h5", "run/"]))
    def begin(self, output):
        self.output = f"{self.root}/{output}"
        self.write("base.csv", self.new_epochs(OBJECTS, 12), None)
        self.update(None)

    @rule(nights=st.lists(faults, min_size=1, max_size=3), choice=choices, mishap=mishaps)
    def add_nights(self, nights, choice, mishap):
        for fault in nights:
            self.nights += 1
            name = f"night{self.nights:02d}.csv"
            self.write(name, self.new_epochs(OBJECTS[choice % 2 :], 1 + choice % 3), fault)
            if fault is None:
                self.sound[name] = self.files[name]
        self.update(mishap)

    @rule(
        choice=choices,
        edit=st.sampled_from(["same", "shorten", "truncate", "rewrite", "drop an object"]),
        fault=faults,
        mishap=mishaps,
    )
    def edit_file(self, choice, edit, fault, mishap):
        name = self.chosen(choice)
        epochs = self.files[name]
        if edit == "shorten":
            epochs = epochs[2:] or epochs
        elif edit == "truncate":
            epochs = epochs[:4]
        elif edit == "rewrite":
            epochs = self.new_epochs(OBJECTS, 2)
        elif edit == "drop an object":
            epochs = [epoch for epoch in epochs if epoch.object_id == "b"] or epochs
        self.write(name, epochs, fault)
        self.update(mishap)

    @rule(choice=choices)
    def delete_file(self, choice):
        if len(self.files) > 1:
            name = self.chosen(choice)
            (self.folder / name).unlink()
            del self.files[name]
            self.sound.pop(name, None)

    @rule(is_updated=st.booleans())
    def rename_folder(self, is_updated):
        self.nights += 1
        self.folder = self.folder.rename(self.root / f"in{self.nights}")
        if is_updated:
            self.update(None)

    def update(self, mishap):
        options = {"joint": True} if self.joint else {"method": "map"}
        with warnings.catch_warnings(record=True) as caught, suffering(mishap):
            warnings.simplefilter("always")
            archive = qm.fit_batch(
                self.folder, self.output, update=True, workers=1, **QUICK, **options
            )
        said = " ".join(str(each.message) for each in caught)
        with archive:
            stored = stored_epochs(archive, self.joint)
        vanished = self.stored - stored
        assert vanished <= self.withdrawn, said
        assert rows_of(stored, self.joint) == rows_of(self.stored, self.joint) or not self.stored
        assert any(words in said for words in LOSS_WARNINGS) == bool(vanished), said
        if mishap is None:
            assert {epoch for epochs in self.sound.values() for epoch in epochs} <= stored, said
        self.stored = stored


def rows_of(epochs, joint):
    return {(epoch.object_id, "" if joint else epoch.band) for epoch in epochs}


def stored_epochs(archive, joint):
    epochs = set()
    for row in archive.summary[archive.summary["status"] == "ok"]:
        if row["object_id"] in OBJECTS:
            fit = archive[row["object_id"], row["band"]]
            for lc in fit.curves if joint else [fit.light_curve]:
                epochs |= {Epoch(lc.object_id, lc.band, time) for time in lc.time.tolist()}
    return epochs


def suffering(mishap):
    """Make every file unreadable, or every fit fail, for as long as the context lasts."""
    if mishap == "stale handle":
        error = OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return mock.patch.object(pieces, "curves_from_file", side_effect=error)
    if mishap == "full quota":
        fit_or_row = CurveModel.fit_or_row

        def failing(model, job, *arguments):
            if hasattr(job, "curves"):
                raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
            return fit_or_row(model, job, *arguments)

        return mock.patch.object(CurveModel, "fit_or_row", failing)
    return mock.patch.dict({})


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("histories", [4, pytest.param(40, marks=pytest.mark.slow)])
def test_no_stored_epoch_disappears_unless_its_own_file_replaced_it(joint, histories):
    machine = type("Survey", (Survey,), {"joint": joint})
    options = settings(
        max_examples=histories, stateful_step_count=10, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(machine, settings=options)
