"""Read files in a process that has little memory, so that a failure cannot fill the machine's."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, sys
import h5py, openpyxl, quasarmix as qm
from quasarmix.photometry import ReadOptions, SoughtPhotometry
from quasarmix.tables import TextTable, read_keyed_table

def curve(path):
    return f"{len(qm.read_light_curve(path))} epochs"

def catalogue(path):
    return f"{len(read_keyed_table(path))} rows"

def streamed(path):
    return f"{TextTable.of(path, SoughtPhotometry(ReadOptions())).rows(0, 64).n_rows} rows"

reader, *paths = sys.argv[1:]
if reader == "catalogue":
    import astropy.table
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
cap = in_use + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in paths:
    try:
        print(globals()[reader](path))
    except qm.QuasarmixError as error:
        print(error)
"""


def read_under_a_memory_cap(*paths, reader="curve"):
    """Return for each file what was read or why it was refused, given 200 MiB to work in."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on a process's memory")
    command = [sys.executable, "-c", SCRIPT, reader, *paths]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()
