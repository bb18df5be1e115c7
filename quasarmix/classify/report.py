"""How well held-out objects were classified, as plain data and as text."""

from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.display import text_table

THRESHOLD = 0.5
_ROC_THRESHOLDS = (0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
_CALIBRATION_EDGES = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
_RATES = ("completeness", "false_positive_rate", "contamination")
_MOST_LABELS_SHOWN = 20


def measure(rows: Table, class_prior: float) -> dict[str, Any]:
    """Return the report's figures from the held-out ``p_quasar`` of labelled rows."""
    from sklearn.metrics import brier_score_loss, roc_auc_score

    p, is_quasar, label = (np.asarray(rows[name]) for name in ("p_quasar", "is_quasar", "label"))
    # A probability can be calibrated only for a population with the share of quasars it assumes.
    share = is_quasar.mean()
    weight = np.where(is_quasar, class_prior / share, (1 - class_prior) / (1 - share))
    names, first, kind, counts = np.unique(label, True, True, True)
    selected = np.bincount(kind, p > THRESHOLD)
    return {
        "rows": len(rows),
        "objects": len(np.unique(rows["object_id"])),
        **rates(p, is_quasar, THRESHOLD),
        "auc": float(roc_auc_score(is_quasar, p)),
        "brier": float(brier_score_loss(is_quasar, p, sample_weight=weight)),
        "labels": [
            {
                "label": str(names[each]),
                "is_quasar": bool(is_quasar[first[each]]),
                "rows": int(counts[each]),
                "selected": int(selected[each]),
            }
            for each in np.lexsort((-counts, ~is_quasar[first]))
        ],
        "roc": [{"threshold": cut} | rates(p, is_quasar, cut) for cut in _ROC_THRESHOLDS],
        "calibration": _calibration(p, is_quasar, weight),
    }


def rates(p: Floats, is_quasar: Bools, threshold: float) -> dict[str, Any]:
    """Return the rates of selecting p > threshold; contamination is None if nothing is."""
    selected = p > threshold
    groups = (selected[is_quasar], selected[~is_quasar], ~is_quasar[selected])
    shares = (float(group.mean()) if len(group) else None for group in groups)
    return dict(zip(_RATES, shares, strict=True))


def _calibration(p: Floats, is_quasar: Bools, weight: Floats) -> list[dict[str, Any]]:
    bins = np.digitize(p, _CALIBRATION_EDGES[1:-1])
    return [
        {
            "lower": _CALIBRATION_EDGES[each],
            "upper": _CALIBRATION_EDGES[each + 1],
            "rows": int(np.sum(inside := bins == each)),
            "predicted": float(np.average(p[inside], weights=weight[inside])),
            "observed": float(np.average(is_quasar[inside], weights=weight[inside])),
        }
        for each in np.unique(bins).tolist()
    ]


def report_lines(report: dict[str, Any]) -> list[str]:
    """Return the report for people to read."""
    left_out = ", ".join(f"{reason}: {count:,}" for reason, count in report["left_out"].items())
    labels = [
        (
            row["label"],
            "quasar" if row["is_quasar"] else "other",
            f"{row['rows']:,}",
            f"{row['selected']:,} ({row['selected'] / max(row['rows'], 1):.1%})",
        )
        for row in report["labels"]
    ]
    if len(labels) > _MOST_LABELS_SHOWN:
        labels[_MOST_LABELS_SHOWN:] = [("...", "", "", "")]
    roc = [
        (f"{row['threshold']:g}", *(_percent(row[name]) for name in _RATES))
        for row in report["roc"]
    ]
    calibration = [
        (
            f"{row['lower']:g} to {row['upper']:g}",
            f"{row['rows']:,}",
            *(f"{row[name]:.3f}" for name in ("predicted", "observed")),
        )
        for row in report["calibration"]
    ]
    return [
        f"Cross-validated in {report['folds']} folds on {report['rows']:,} rows of "
        f"{report['objects']:,} objects, seed {report['seed']}",
        *[f"Left out {left_out}"] * bool(left_out),
        "",
        f"At p_quasar > {THRESHOLD}: completeness {_percent(report['completeness'])}, "
        f"contamination {_percent(report['contamination'])}",
        *text_table([("label", "class", "rows", "selected"), *labels]),
        *[f"Unfamiliar when held out: {report.get('unfamiliar')}"] * bool(report.get("unfamiliar")),
        "",
        f"ROC: area under the curve {report['auc']:.4f}",
        *text_table([("p_quasar >", "completeness", "false positives", "contamination"), *roc]),
        "",
        f"Calibration, weighted to the class prior: Brier score {report['brier']:.4f}",
        *text_table([("p_quasar", "rows", "mean p_quasar", "share of quasars"), *calibration]),
    ]


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"
