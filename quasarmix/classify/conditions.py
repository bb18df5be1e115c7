"""How an archive was fitted, as far as that changes what its σ and τ mean to a classifier."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from quasarmix.archive import Archive
from quasarmix.core.exceptions import warn
from quasarmix.core.registry import default_model, model_of
from quasarmix.mixture import error_model_named

#: For each key of `ASPECTS`, the values that occur among some fits, as text.
Conditions: TypeAlias = dict[str, list[str]]

#: The aspects of a fit that matter: each one's key in a model file, and its name in messages.
ASPECTS = {"prior": "prior", "errors": "error model", "jitter": "jitter", "unit": "unit"}


def conditions_of(archive: Archive, units: list[str] | None = None) -> Conditions:
    """Describe the archive's fits. Classifier files hold this text, so its form is fixed.

    Giving the `units` of the rows that matter spares reading all the rows.
    """
    settings = archive.settings

    ignored = ["mu_bounds"]
    if not settings.jitter:
        ignored += ["log10_jitter_mean", "log10_jitter_sd"]
    prior = settings.prior.name + _changes_from_default(settings.prior, ignored)
    model = model_of(settings)
    if model is not default_model():
        prior += f" in a {model.subject}"

    errors = settings.errors
    if error_model_named(settings.errors).parameters:
        errors += _changes_from_default(settings.outlier_prior)

    jitter = "on" if settings.jitter else "off"
    if settings.nightly:
        jitter += " by night"

    units = _units(archive) if units is None else units
    return {"prior": [prior], "errors": [errors], "jitter": [jitter], "unit": units}


def combined(several: Iterable[Conditions]) -> Conditions:
    """Return the conditions of archives that train one classifier, and warn if units differ."""
    union: Conditions = {aspect: [] for aspect in ASPECTS}
    for conditions in several:
        for aspect in ASPECTS:
            union[aspect] = sorted({*union[aspect], *conditions[aspect]})

    if len(union["unit"]) > 1:
        warn(
            f"the training fits differ in unit ({', '.join(union['unit'])}). If that goes with the "
            "label, the model learns the difference and the report is too good"
        )
    return union


def warn_of_mismatch(
    archive: Archive, units: list[str], trained: Mapping[str, list[str]], *, only_unit: bool
) -> None:
    """Warn where the archive's fits in some `units` are unlike those of a classifier's training."""
    differences = []
    for aspect, texts in conditions_of(archive, units).items():
        if only_unit and aspect != "unit":
            continue
        unseen = [text for text in texts if text not in trained[aspect]]
        if unseen:
            differences.append(
                f"{ASPECTS[aspect]} {', '.join(unseen)} (trained on {', '.join(trained[aspect])})"
            )

    if differences:
        warn(
            f"{archive._name} has {' and '.join(differences)}, so p_quasar may be wrong. Fit as "
            "the model was trained, or train one on fits like these (quasarmix train)"
        )


def warn_of_mixed_units(archive: Archive) -> None:
    """Warn that one limit on an amplitude cannot suit several units."""
    units = _units(archive)
    if len(units) > 1:
        warn(
            f"{archive._name} has fits in the units {', '.join(units)}; the limits of sigma and "
            "sf_inf apply to each in its own unit"
        )


def _units(archive: Archive) -> list[str]:
    summary = archive.read_summary(["status", "unit"])
    fitted = summary["status"] == "ok"
    return sorted(set(summary["unit"][fitted].tolist()))


def _changes_from_default(prior: Any, ignored: Collection[str] = ()) -> str:
    """Return a prior's numbers that are not the defaults, as `` [tau_scale=100.0]``, or ""."""
    changes = [
        f"{field.name}={getattr(prior, field.name)}"
        for field in fields(prior)
        if field.name not in ignored and getattr(prior, field.name) != field.default
    ]
    return f" [{' '.join(changes)}]" if changes else ""
