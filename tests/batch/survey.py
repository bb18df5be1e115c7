"""A small simulated survey, and ways to compare archives."""

import os
import re
import signal
from pathlib import Path

import h5py
import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.tables import write_table as write_any_table

QUICK = {"draws": 8, "thin": 1, "warmup": 20, "seed": 1, "progress": False}
QUICK_FLAGS = ["--draws", "8", "--thin", "1", "--warmup", "20", "--seed", "1"]


def curves(count, band="g"):
    """Curves of different lengths, of which every tenth is too short to fit."""
    found = []
    for number in range(count):
        times = 55_000 + 20.0 * np.arange(5 if number % 10 == 9 else 12 + number % 5)
        lc = qm.simulate_drw(times, seed=number)
        found.append(replaced(lc, object_id=f"{number:03d}", band=band))
    return found


def long_columns(lcs):
    """Return the curves as the columns of one long table."""
    lengths = [len(lc) for lc in lcs]
    return {
        "object_id": np.repeat([lc.object_id for lc in lcs], lengths),
        "band": np.repeat([lc.band for lc in lcs], lengths),
        "mjd": np.concatenate([lc.time for lc in lcs]),
        "mag": np.concatenate([lc.value for lc in lcs]),
        "magerr": np.concatenate([lc.error for lc in lcs]),
    }


def write_files(folder, lcs):
    folder.mkdir(parents=True, exist_ok=True)
    for lc in lcs:
        rows = np.column_stack([lc.time, lc.value, lc.error])
        path = folder / f"{lc.object_id}.csv"
        np.savetxt(path, rows, delimiter=",", header="mjd,mag,magerr", comments="")
    return folder


def contents(path):
    """Return the attributes, and the type, shape and bytes of every dataset."""
    with h5py.File(path) as file:
        found = dict(file.attrs)

        def note(name, item):
            if isinstance(item, h5py.Dataset):
                found[name] = item.dtype, item.shape, item[()].tobytes()

        file.visititems(note)
    return found


def results(archive):
    """Return what must not depend on how an object reached the batch, by ID and band."""
    tau = archive.posterior("tau")
    return {
        (row["object_id"], row["band"]): (row["status"], row["n_used"], draws.tobytes())
        for row, draws in zip(archive.summary, tau, strict=True)
    }


def everything(archive):
    """Return each row's summary, draws and epochs, by ID and band, as text that has NaN equal."""
    found, summary = {}, archive.summary
    for row in summary:
        key = row["object_id"], row["band"]
        assert key not in found
        found[key] = {name: repr(row[name].item()) for name in summary.colnames}
        found[key]["message"] = re.sub(r"\S*/\S*", "FILE", row["message"])
        if row["status"] == "ok" and (row["thin"] or archive.settings.keep_epochs):
            fit = archive[key]
            lc = fit.light_curve
            arrays = {"time": lc.time, "value": lc.value, "outlier": fit.outlier_probability}
            arrays |= {
                f"draws of {name}": draws for name, draws in fit.posterior.items() if row["thin"]
            }
            found[key] |= {name: array.tobytes() for name, array in arrays.items()}
    return found


def write_table(path, lcs):
    write_any_table(Table(long_columns(lcs)), path)
    return path


class KillsItsWorker(qm.LightCurve):
    """A curve that kills the first worker to fit it, or every one if it has no marker."""

    @classmethod
    def like(cls, lc, marker):
        curve = object.__new__(cls)
        vars(curve).update(vars(lc), marker=marker, parent=os.getpid())
        return curve

    @property
    def baseline(self):
        if os.getpid() != self.parent and not (self.marker and Path(self.marker).exists()):
            if self.marker:
                Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().baseline
