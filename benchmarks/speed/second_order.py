"""The cost of a second-order posterior beside the peers'."""

import time
import warnings

import numpy as np

import quasarmix as qm
from .._data import curves_in
from ..smooth import kepler_curve
from .processes import run_peer

_MONITORED = ("tau", "sigma", "tau_short")
_ORDERS = {"carma20": (2, 0), "carma21": (2, 1)}
_OUR_OPTIONS = ({"recipe": "survey"}, {}, {"errors": "gaussian"})


def _curves() -> dict[str, qm.LightCurve]:
    """Return the smoothest quasar of each ground survey, and Zw 229-15 in magnitudes."""
    curves = {}
    for survey, source in {
        "Stripe 82": ("stripe82/quasars", "g"),
        "ZTF": ("ztf/quasars", "r"),
    }.items():
        found = curves_in(*source)[:300]
        gains = [qm.estimate_drw(lc).summary()["evidence_smooth"] for lc in found]
        curves[survey] = found[np.nanargmax(gains)]
    kepler = kepler_curve(1)
    magnitude = -2.5 * np.log10(kepler.value)
    curves["Kepler"] = qm.LightCurve(kepler.time, magnitude, 1.086 * kepler.error / kepler.value)
    return curves


def effective_draws() -> list[list[str]]:
    """Smooth quasars: effective draws per CPU second, of the slowest of σ, τ and the short τ."""
    # Warm-up is included, and for quasarmix the whole of a fit. The peers have Gaussian errors and
    # cannot oscillate. The last cell has the median short τ of NUTS, emcee and our Gaussian fit.
    import arviz

    warnings.simplefilter("ignore", qm.QuasarmixWarning)
    ours = ["recipe", "defaults", "gaussian"]
    rows = [["curve", "epochs", "model", "NUTS", "emcee", *ours, "times the faster", "short τ"]]
    for survey, lc in _curves().items():
        for model, order in _ORDERS.items():
            nuts = run_peer(f"tinygp-{model}", [lc])
            emcee = run_peer(f"celerite2-{model}", [lc])
            ess = min(arviz.ess(draws, method="bulk") for draws in nuts["draws"].T)
            theirs = [ess / nuts["seconds"], emcee["ess"] / emcee["seconds"]]

            rates = []
            qm.fit_carma(lc, order=order, recipe="survey", draws=50, thin=1)
            for options in _OUR_OPTIONS:
                started = time.process_time()
                posterior = qm.fit_carma(lc, order=order, seed=1, **options).posterior
                seconds = time.process_time() - started
                ess = min(arviz.ess(np.log(posterior[name]), method="bulk") for name in _MONITORED)
                rates.append(ess / seconds)

            ratios = ", ".join(f"{rate / max(theirs):.0f}" for rate in rates)
            shorts = [np.exp(peer["draws"][:, 2]) for peer in (nuts, emcee)]
            medians = ", ".join(
                f"{np.median(each):.3g}" for each in (*shorts, posterior["tau_short"])
            )
            figures = [f"{figure:,.0f}" for figure in (*theirs, *rates)]
            rows.append([survey, str(len(lc)), model, *figures, ratios, medians])
    return rows
