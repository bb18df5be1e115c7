"""Archives with chosen draws and curves, so that the right answer is known and no sampler runs."""

import numpy as np

import quasarmix as qm
from quasarmix.archive import Block, Header, write_block
from quasarmix.core.records import Record
from quasarmix.core.registry import default_model
from quasarmix.inference import OneCurve
from quasarmix.models.single import DRWSettings

QUASAR = {"ln_sigma": -4.5, "ln_tau": 6.0, "evidence": (200, 60, 1)}
PULSATOR = {"ln_sigma": -0.7, "ln_tau": -0.3, "evidence": (200, 0, 40)}


def source(object_id, ln_sigma, ln_tau, evidence=(200, 60, 1), *, width=0.1, curve=None, **row):
    """One row. ln σ and ln τ are centres, or arrays of draws with a `width` of 0.

    Without a `curve`, the epochs are of a walk with those.
    """
    return object_id, ln_sigma, ln_tau, evidence, width, curve, row


def unfitted(object_id):
    return source(object_id, 0, 0, status="too_few_points")


def write(path, sources, **options):
    settings = DRWSettings(**{"chains": 2, "draws": 50, "seed": 1} | options)
    rng, records = np.random.default_rng(1), []
    for object_id, ln_sigma, ln_tau, evidence, width, curve, changes in sources:
        row = default_model().columns(settings) | {"object_id": object_id, "band": "g"} | changes
        if row["status"] != "ok":
            records.append(Record(row))
            continue
        noise = width * rng.standard_normal((2, settings.chains, settings.draws))
        draws = {"sigma": np.exp(ln_sigma + noise[0]), "tau": np.exp(ln_tau + noise[1] - noise[0])}
        sf_inf = draws["sigma"] * np.sqrt(draws["tau"])
        row |= {name: np.median(each) for name, each in (draws | {"sf_inf": sf_inf}).items()}
        row |= zip(
            ("evidence_constant", "evidence_white", "evidence_undamped"), evidence, strict=True
        )
        row |= {"unit": "mag", "n_used": 40} | changes
        if curve is None:
            tau = min(row["tau"], 1e4)
            process = {"sigma": min(row["sigma"], 1 / tau**0.5), "tau": tau, "error": 0.02}
            curve = qm.simulate_drw(rng.uniform(0, 3000, 80), **process, seed=len(records))
        fit = qm.DRWFit(OneCurve(curve), settings, draws, np.zeros(len(curve)), row)
        records.append(default_model().to_record(fit))
    write_block(path, Header("drw", settings.to_dict()), Block.of(records))
    return path


def two_classes(path, count=12, **options):
    """Return an archive of quasars and pulsating stars, and its labels."""
    kinds = {"quasar": QUASAR, "star": PULSATOR}
    labels = {f"{label}{number}": label for label in kinds for number in range(count)}
    write(path, [source(name, **kinds[label]) for name, label in labels.items()], **options)
    return path, {"object_id": list(labels), "label": list(labels.values())}
