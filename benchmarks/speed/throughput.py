"""The cost of a posterior beside the peers'."""

import tempfile
import time
from pathlib import Path

import numpy as np

import quasarmix as qm
from .._data import SURVEYS, curves_in, data_folder, macho_path, timed_batch, write_long_table
from .processes import run_peer

_MOST_CURVES_FOR_EZTAO = 400
_JOINT_QUASARS = 7
# A small sample is repeated until a batch's fixed costs are as slight as in a survey.
_FEWEST_CURVES = 1000
_USUAL, _FASTEST = "celerite2, numerical gradient", "celerite2, exact gradient"


def effective_draws() -> list[list[str]]:
    """MACHO 70.11469.82: effective draws per CPU second, of the slower of ln sigma and ln tau."""
    import arviz

    lc, rates = qm.read_light_curve(macho_path(), band="R"), {}
    nuts = run_peer("tinygp", [lc])
    ess = min(arviz.ess(draws, method="bulk") for draws in nuts["draws"].T)
    rates["tinygp + NUTS, gaussian"] = float(ess / nuts["seconds"])
    for name, peer in (("celerite2 + emcee, gaussian", "celerite2"), ("drw4e, mixture", "drw4e")):
        result = run_peer(peer, [lc])
        rates[name] = float(result["ess"] / result["seconds"])
    qm.fit_drw(lc)
    for errors in ("mixture", "gaussian", "gaussian-mixture", "laplace-mixture", "student-t"):
        started = time.process_time()
        posterior = qm.fit_drw(lc, errors=errors, draws=25_000, seed=1).posterior
        seconds = time.process_time() - started
        ess = min(arviz.ess(np.log(posterior[name]), method="bulk") for name in ("sigma", "tau"))
        rates[f"quasarmix, {errors}"] = float(ess) / seconds
    reference = next(iter(rates.values()))
    rows = [[name, f"{rate:,.0f}", f"{rate / reference:.3g}"] for name, rate in rates.items()]
    return [["sampler, errors", "per second", "times NUTS"], *rows]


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
    columns = {name: _milliseconds_per_curve(*survey) for name, survey in SURVEYS.items()}
    rows = [
        [work]
        + [
            f"{ms[work]:.2f} ({ms[work] / ms[_USUAL]:.2f}, {ms[work] / ms[_FASTEST]:.2f})"
            for ms in columns.values()
        ]
        for work in next(iter(columns.values()))
    ]
    return [["ms (times celerite2's two)", *columns], *rows]


def _milliseconds_per_curve(survey: str, band: str) -> dict[str, float]:
    once = curves_in(survey, band)
    curves = once * -(-_FEWEST_CURVES // len(once))
    exact, numerical = run_peer("exact", curves), run_peer("numerical", curves)
    seconds = {_FASTEST: exact["seconds"], _USUAL: numerical["seconds"]}
    sample = once[:: -(-len(once) // _MOST_CURVES_FOR_EZTAO)]
    seconds["EzTao"] = run_peer("eztao", sample)["seconds"] * len(curves) / len(sample)
    for function in (qm.estimate_drw, qm.fit_drw):
        for lc in once[:30]:  # loads the kernels
            function(lc, seed=1)
        started = time.process_time()
        for lc in once:
            function(lc, seed=1)
        seconds[function.__name__] = (time.process_time() - started) * len(curves) / len(once)
    with tempfile.TemporaryDirectory() as scratch:
        write_long_table(once[:30], table := Path(scratch, "curves.parquet"))
        timed_batch(table)  # imports the readers
        write_long_table(curves, table)
        seconds["batch of estimates"] = timed_batch(table, method="map")[0]
        seconds["the same, without epochs"] = timed_batch(table, method="map", keep_epochs=False)[0]
        seconds["batch of posteriors"], summary = timed_batch(table)
    converged = np.mean(["not_converged" not in str(each) for each in summary["flags"]])
    alike = np.mean(np.abs(exact["costs"] - numerical["costs"]) < 0.1)
    print(
        f"  {survey}: {np.sum(summary['status'] == 'ok')} of {len(curves)} curves fitted, "
        f"{converged:.2%} converged; celerite2's two maxima of ln L are within 0.1 for {alike:.1%}"
    )
    return {work: 1e3 * float(total) / len(curves) for work, total in seconds.items()}
