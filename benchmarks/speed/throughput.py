"""The cost of a posterior beside the peers'."""

import tempfile
import time
from pathlib import Path

import numpy as np

import quasarmix as qm
from .._data import curves_in, data_folder, macho_path
from .processes import QUASARMIX, cost_of, run_peer

SURVEYS = {"Stripe 82 g": ("stripe82/quasars", "g"), "ZTF r": ("ztf/quasars", "r")}
_MOST_CURVES_FOR_EZTAO = 400
_JOINT_QUASARS = 7
_FASTEST = "celerite2, exact gradient"


def effective_draws() -> list[list[str]]:
    """MACHO 70.11469.82: effective draws per CPU second, of the slower of ln sigma and ln tau."""
    import arviz

    lc, rates = qm.read_light_curve(macho_path(), band="R"), {}
    for name, peer in (("celerite2 + emcee, gaussian", "celerite2"), ("drw4e, mixture", "drw4e")):
        result = run_peer(peer, [lc])
        rates[name] = float(result["ess"] / result["seconds"])
    qm.fit_drw(lc)
    for errors in ("mixture", "gaussian", "gaussian-mixture", "student-t"):
        started = time.process_time()
        posterior = qm.fit_drw(lc, errors=errors, draws=25_000, seed=1).posterior
        seconds = time.process_time() - started
        ess = min(arviz.ess(np.log(posterior[name]), method="bulk") for name in ("sigma", "tau"))
        rates[f"quasarmix, {errors}"] = float(ess) / seconds
    reference = next(iter(rates.values()))
    rows = [[name, f"{rate:,.0f}", f"{rate / reference:.3g}"] for name, rate in rates.items()]
    return [["sampler, errors", "per second", "times celerite2 + emcee"], *rows]


def joint_draws() -> list[list[str]]:
    """Stripe 82 quasars in five bands: effective draws per CPU second, warm-up included.

    Each figure is that of the slowest of ln tau and the five ln sigma.
    """
    import arviz

    files = sorted((data_folder() / SURVEYS["Stripe 82 g"][0]).iterdir())
    qm.fit_joint(files[0])
    rows, ratios = [["quasar", "epochs", "EzTaoX, gaussian", "quasarmix, mixture", "ratio"]], []
    for file in files[:: len(files) // _JOINT_QUASARS][:_JOINT_QUASARS]:
        curves = qm.read_light_curves(file)
        peer = run_peer("eztaox", curves)
        theirs = min(arviz.ess(draws, method="bulk") for draws in peer["draws"].T) / peer["seconds"]
        started = time.process_time()
        fit = qm.fit_joint(curves, seed=1)
        seconds = time.process_time() - started
        names = ["tau", *(f"sigma_{band}" for band in fit.bands)]
        ours = min(arviz.ess(np.log(fit.posterior[n]), method="bulk") for n in names) / seconds
        ratios.append(ours / theirs)
        figures = (len(fit.light_curve), theirs, ours, ratios[-1])
        rows.append([file.name, *(f"{figure:,.0f}" for figure in figures)])
    return [*rows, ["median", "", "", "", f"{np.median(ratios):,.0f}"]]


def surveys() -> list[list[str]]:
    """CPU ms per fitted curve, beside the peers' Gaussian point estimates of curves in memory."""
    qm.fit_drw(qm.read_light_curve(qm.example_path("quasar.csv")))
    columns = {name: _milliseconds_per_curve(*survey) for name, survey in SURVEYS.items()}
    rows = [
        [work, *(f"{ms[work]:.1f} ({ms[work] / ms[_FASTEST]:.2f})" for ms in columns.values())]
        for work in next(iter(columns.values()))
    ]
    return [["ms (times the fastest peer)", *columns], *rows]


def _milliseconds_per_curve(survey: str, band: str) -> dict[str, float]:
    curves, seconds = curves_in(survey, band), {}
    exact, numerical = run_peer("exact", curves), run_peer("numerical", curves)
    seconds[_FASTEST], seconds["celerite2, numerical gradient"] = (
        exact["seconds"],
        numerical["seconds"],
    )
    sample = curves[:: -(-len(curves) // _MOST_CURVES_FOR_EZTAO)]
    seconds["EzTao"] = run_peer("eztao", sample)["seconds"] * len(curves) / len(sample)
    started = time.process_time()
    for lc in curves:
        qm.fit_drw(lc, seed=1)
    seconds["fit_drw"] = time.process_time() - started
    with tempfile.TemporaryDirectory() as scratch:
        folder, one, other = data_folder() / survey, Path(scratch, "a.h5"), Path(scratch, "b.h5")
        started = time.process_time()
        with qm.fit_batch(folder, one, band=band, seed=1, workers=1, progress=False) as archive:
            seconds["fit_batch"] = time.process_time() - started
            flags = archive.summary["flags"][archive.summary["status"] == "ok"]
        # At its defaults, with the start-up of Python and of each worker.
        command = cost_of(*QUASARMIX, "batch", folder, "--band", band, "-o", other)
        seconds["quasarmix batch"] = command.cpu
    converged = np.mean(["not_converged" not in str(each) for each in flags])
    alike = np.mean(np.abs(exact["costs"] - numerical["costs"]) < 0.1)
    print(
        f"  {survey}: {len(flags)} of {len(curves)} curves fitted, {converged:.2%} converged; "
        f"celerite2's two maxima of ln L are within 0.1 for {alike:.1%}"
    )
    return {work: 1e3 * float(total) / len(curves) for work, total in seconds.items()}
