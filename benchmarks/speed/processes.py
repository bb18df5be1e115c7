"""Other processes: the peers' environment, and the cost of a command."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import venv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import quasarmix as qm

QUASARMIX = (sys.executable, "-m", "quasarmix")
# drw4e fails on numpy 2.4.
_REQUIREMENTS = ("numpy>=2.2,<2.3", "celerite2", "emcee", "eztao", "drw4e", "eztaox==0.2.0")
# pyPetal asks for an older Python and many other lag codes. Its PyCCF needs neither.
_PYPETAL = ("--no-deps", "--ignore-requires-python", "pypetal==1.0.1")
_SCRIPTS = {"eztaox": "nuts.py", "tinygp": "nuts.py", "lag": "lag_peers.py"}
_ENVIRONMENT = Path(__file__).parents[2] / ".venv-peers"


class Cost(NamedTuple):
    """Seconds on the clock, and CPU seconds of a command with all its workers."""

    wall: float
    cpu: float


def cost_of(*command: str | Path, **environment: str) -> Cost:
    """Run a command to its end."""

    def children_cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, cpu = time.perf_counter(), children_cpu()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return Cost(time.perf_counter() - wall, children_cpu() - cpu)


@cache
def _peers_python() -> Path:
    python = _ENVIRONMENT / "bin" / "python"
    if not python.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    cost_of(python, "-m", "pip", "install", *_REQUIREMENTS)
    cost_of(python, "-m", "pip", "install", *_PYPETAL)
    return python


def run_peer(peer: str, curves: list[qm.LightCurve]) -> dict[str, np.ndarray]:
    """Return what the peer measured. One BLAS thread, as idle ones would be charged to the peer."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "curves.npz"), Path(folder, "result.npz")
        np.savez(source, *([lc.time, lc.value, lc.error] for lc in curves))
        script = Path(__file__).with_name(_SCRIPTS.get(peer.partition("-")[0], "peers.py"))
        command = (_peers_python(), "-P", script, peer, source, target)
        cost_of(*command, OPENBLAS_NUM_THREADS="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
        with np.load(target) as result:
            return dict(result)
