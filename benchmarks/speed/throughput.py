"""The cost of a posterior beside the peers'."""

import tempfile
import time
import warnings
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
    warnings.filterwarnings("ignore", "moonlight")  # MACHO's times are not dates
    qm.fit_drw(lc)
    qm.fit_drw(lc, recipe="survey")
    choices = {"survey recipe": {"recipe": "survey"}}
    for errors in ("mixture", "gaussian", "gaussian-mixture", "laplace-mixture", "student-t"):
        choices[errors] = {"errors": errors}
    for choice, options in choices.items():
        started = time.process_time()
        posterior = qm.fit_drw(lc, draws=25_000, seed=1, **options).posterior
        seconds = time.process_time() - started
        ess = min(arviz.ess(np.log(posterior[name]), method="bulk") for name in ("sigma", "tau"))
        rates[f"quasarmix, {choice}"] = float(ess) / seconds
    reference = next(iter(rates.values()))
    rows = [[name, f"{rate:,.0f}", f"{rate / reference:.3g}"] for name, rate in rates.items()]
    return [["sampler, errors", "per second", "times NUTS"], *rows]


def joint_draws() -> list[list[str]]:
    """Stripe 82 quasars in five bands: effective draws per CPU second, warm-up included.

    Each figure is that of the slowest of ln tau and the five ln sigma.
    """
    import arviz

    files = sorted((data_folder() / SURVEYS["Stripe 82 g"][0]).iterdir())
    qm.fit_joint(files[0], recipe="survey")
    rows = [["quasar", "epochs", "EzTaoX, gaussian", "survey recipe", "defaults", "their ratios"]]
    ratios = []
    for file in files[:: len(files) // _JOINT_QUASARS][:_JOINT_QUASARS]:
        curves = qm.read_light_curves(file)
        peer = run_peer("eztaox", curves)
        theirs = min(arviz.ess(draws, method="bulk") for draws in peer["draws"].T) / peer["seconds"]
        ours = []
        for recipe in ("survey", None):
            started = time.process_time()
            fit = qm.fit_joint(curves, recipe=recipe, seed=1)
            seconds = time.process_time() - started
            names = ["tau", *(f"sigma_{band}" for band in fit.bands)]
            ess = min(arviz.ess(np.log(fit.posterior[name]), method="bulk") for name in names)
            ours.append(ess / seconds)
        ratios.append(np.divide(ours, theirs))
        figures = [f"{figure:,.0f}" for figure in (len(fit.light_curve), theirs, *ours)]
        rows.append([file.name, *figures, "{:.0f}, {:.0f}".format(*ratios[-1])])
    return [*rows, ["median", "", "", "", "", "{:.0f}, {:.0f}".format(*np.median(ratios, axis=0))]]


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
        timed_batch(table, recipe="survey")  # imports the readers
        write_long_table(curves, table)
        seconds["batch of estimates, recipe"] = timed_batch(table, method="map", recipe="survey")[0]
        seconds["batch of estimates"] = timed_batch(table, method="map")[0]
        seconds["the same, without epochs"] = timed_batch(table, method="map", keep_epochs=False)[0]
        seconds["batch of posteriors, recipe"], with_recipe = timed_batch(table, recipe="survey")
        seconds["batch of posteriors"], summary = timed_batch(table)
    flags = [*with_recipe["flags"], *summary["flags"]]
    converged = np.mean(["not_converged" not in str(each) for each in flags])
    alike = np.mean(np.abs(exact["costs"] - numerical["costs"]) < 0.1)
    print(
        f"  {survey}: {np.sum(summary['status'] == 'ok')} of {len(curves)} curves fitted, "
        f"{converged:.2%} converged; celerite2's two maxima of ln L are within 0.1 for {alike:.1%}"
    )
    return {work: 1e3 * float(total) / len(curves) for work, total in seconds.items()}
