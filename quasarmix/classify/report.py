"""How well held-out objects were classified, as plain data and as text."""

from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.display import text_table

#: A row counts as selected if its ``p_quasar`` is above this.
THRESHOLD = 0.5
_ROC_THRESHOLDS = (0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
_CALIBRATION_EDGES = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
_MOST_LABELS_SHOWN = 20


def measure(rows: Table, class_prior: float) -> dict[str, Any]:
    """Return the report's figures from the held-out ``p_quasar`` of labelled rows."""
    from sklearn.metrics import brier_score_loss, roc_auc_score

    p_quasar = np.asarray(rows["p_quasar"])
    is_quasar = np.asarray(rows["is_quasar"])

    # A probability can be calibrated only for a population with the share of quasars it assumes.
    share = is_quasar.mean()
    weight = np.where(is_quasar, class_prior / share, (1 - class_prior) / (1 - share))

    roc = [
        {"threshold": threshold, **rates(p_quasar, is_quasar, threshold)}
        for threshold in _ROC_THRESHOLDS
    ]
    return {
        "rows": len(rows),
        "objects": len(np.unique(rows["object_id"])),
        **rates(p_quasar, is_quasar, THRESHOLD),
        "auc": float(roc_auc_score(is_quasar, p_quasar)),
        "brier": float(brier_score_loss(is_quasar, p_quasar, sample_weight=weight)),
        "labels": _counts_by_label(p_quasar, is_quasar, np.asarray(rows["label"])),
        "roc": roc,
        "calibration": _calibration(p_quasar, is_quasar, weight),
    }


def rates(p_quasar: Floats, is_quasar: Bools, threshold: float) -> dict[str, Any]:
    """Return the rates of selecting the rows with ``p_quasar > threshold``.

    Completeness is the share of the quasars that are selected, and the false positive rate that
    of the others. Contamination is the share of the selected rows that are not quasars, and is
    None if there are none.
    """
    selected = p_quasar > threshold
    return {
        "completeness": _share_true(selected[is_quasar]),
        "false_positive_rate": _share_true(selected[~is_quasar]),
        "contamination": _share_true(~is_quasar[selected]),
    }


def _share_true(values: Bools) -> float | None:
    return float(values.mean()) if len(values) else None


def _counts_by_label(p_quasar: Floats, is_quasar: Bools, label: Any) -> list[dict[str, Any]]:
    """Count each label's rows, and those selected. Quasars come first, then the commonest."""
    names, first_row, label_of_row, n_rows = np.unique(
        label, return_index=True, return_inverse=True, return_counts=True
    )
    n_selected = np.bincount(label_of_row, weights=p_quasar > THRESHOLD)
    means_quasar = is_quasar[first_row]
    return [
        {
            "label": str(names[index]),
            "is_quasar": bool(means_quasar[index]),
            "rows": int(n_rows[index]),
            "selected": int(n_selected[index]),
        }
        for index in np.lexsort((-n_rows, ~means_quasar))
    ]


def _calibration(p_quasar: Floats, is_quasar: Bools, weight: Floats) -> list[dict[str, Any]]:
    """Compare the predicted with the observed share of quasars, in bins of ``p_quasar``."""
    bin_of_row = np.digitize(p_quasar, _CALIBRATION_EDGES[1:-1])
    bins = []
    for index in np.unique(bin_of_row).tolist():
        inside = bin_of_row == index
        bins.append(
            {
                "lower": _CALIBRATION_EDGES[index],
                "upper": _CALIBRATION_EDGES[index + 1],
                "rows": int(np.sum(inside)),
                "predicted": float(np.average(p_quasar[inside], weights=weight[inside])),
                "observed": float(np.average(is_quasar[inside], weights=weight[inside])),
            }
        )
    return bins


def report_lines(report: dict[str, Any]) -> list[str]:
    """Return the report for people to read."""
    left_out = ", ".join(f"{reason}: {count:,}" for reason, count in report["left_out"].items())
    label_cells = _label_cells(report["labels"])
    roc_cells = _roc_cells(report["roc"])
    calibration_cells = _calibration_cells(report["calibration"])

    lines = [
        f"Cross-validated in {report['folds']} folds on {report['rows']:,} rows of "
        f"{report['objects']:,} objects, seed {report['seed']}"
    ]
    if left_out:
        lines.append(f"Left out {left_out}")

    lines.append("")
    lines.append(
        f"At p_quasar > {THRESHOLD}: completeness {_percent(report['completeness'])}, "
        f"contamination {_percent(report['contamination'])}"
    )
    lines.extend(text_table(label_cells))
    if report.get("unfamiliar"):
        lines.append(f"Unfamiliar when held out: {report['unfamiliar']}")

    lines.append("")
    lines.append(f"ROC: area under the curve {report['auc']:.4f}")
    lines.extend(text_table(roc_cells))

    lines.append("")
    lines.append(f"Calibration, weighted to the class prior: Brier score {report['brier']:.4f}")
    lines.extend(text_table(calibration_cells))
    return lines


def _label_cells(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    header = ("label", "class", "rows", "selected")
    body = [
        (
            row["label"],
            "quasar" if row["is_quasar"] else "other",
            f"{row['rows']:,}",
            f"{row['selected']:,} ({row['selected'] / max(row['rows'], 1):.1%})",
        )
        for row in rows
    ]
    if len(body) > _MOST_LABELS_SHOWN:
        body[_MOST_LABELS_SHOWN:] = [("...", "", "", "")]
    return [header, *body]


def _roc_cells(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    header = ("p_quasar >", "completeness", "false positives", "contamination")
    body = [
        (
            f"{row['threshold']:g}",
            _percent(row["completeness"]),
            _percent(row["false_positive_rate"]),
            _percent(row["contamination"]),
        )
        for row in rows
    ]
    return [header, *body]


def _calibration_cells(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    header = ("p_quasar", "rows", "mean p_quasar", "share of quasars")
    body = [
        (
            f"{row['lower']:g} to {row['upper']:g}",
            f"{row['rows']:,}",
            f"{row['predicted']:.3f}",
            f"{row['observed']:.3f}",
        )
        for row in rows
    ]
    return [header, *body]


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"
