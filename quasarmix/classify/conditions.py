"""How an archive was fitted, as far as that changes what its σ and τ mean to a classifier."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from quasarmix.archive import Archive
from quasarmix.core.exceptions import warn
from quasarmix.core.registry import default_model, model_of
from quasarmix.mixture import error_model_named

#: The values that occur, as text, under each of `ASPECTS`.
Conditions: TypeAlias = dict[str, list[str]]

ASPECTS = {"prior": "prior", "errors": "error model", "jitter": "jitter", "unit": "unit"}


def conditions_of(archive: Archive) -> Conditions:
    """Describe the archive's fits. Model files hold this text, so its form is fixed."""
    settings = archive.settings
    unused = () if settings.jitter else ("log10_jitter_mean", "log10_jitter_sd")
    model = model_of(settings)
    where = "" if model is default_model() else f" in a {model.subject}"
    robust = bool(error_model_named(settings.errors).parameters)
    return {
        "prior": [settings.prior.name + _changed(settings.prior, ("mu_bounds", *unused)) + where],
        "errors": [settings.errors + _changed(settings.outlier_prior, ()) * robust],
        "jitter": [("on" if settings.jitter else "off") + " by night" * settings.nightly],
        "unit": _units(archive),
    }


def combined(several: Iterable[Conditions]) -> Conditions:
    """Return the conditions of archives that train one model, with a warning if units differ."""
    listed = list(several)
    union = {key: sorted({text for each in listed for text in each[key]}) for key in ASPECTS}
    if len(union["unit"]) > 1:
        warn(
            f"the training fits differ in unit ({', '.join(union['unit'])}). If that goes with the "
            "label, the model learns the difference and the report is too good"
        )
    return union


def warn_of_mismatch(
    archive: Archive, trained: Mapping[str, list[str]], *, only_unit: bool
) -> None:
    """Warn where the archive's fits are unlike those that a model was trained on."""
    differences = [
        f"{ASPECTS[key]} {', '.join(foreign)} (trained on {', '.join(trained[key])})"
        for key, texts in conditions_of(archive).items()
        if (key == "unit" or not only_unit)
        and (foreign := [text for text in texts if text not in trained[key]])
    ]
    if differences:
        warn(
            f"{archive._name} has {' and '.join(differences)}, so p_quasar may be wrong. Fit as "
            "the model was trained, or train one on fits like these (quasarmix train)"
        )


def warn_of_mixed_units(archive: Archive) -> None:
    """Warn that one limit on an amplitude cannot suit several units."""
    if len(units := _units(archive)) > 1:
        warn(
            f"{archive._name} has fits in the units {', '.join(units)}; the limits of sigma and "
            "sf_inf apply to each in its own unit"
        )


def _units(archive: Archive) -> list[str]:
    summary = archive.read_summary(["status", "unit"])
    return sorted(set(summary["unit"][summary["status"] == "ok"].tolist()))


def _changed(prior: Any, ignored: tuple[str, ...]) -> str:
    """Return the numbers that are not the defaults, as `` [tau_scale=100.0]``."""
    changes = [
        f"{field.name}={getattr(prior, field.name)}"
        for field in fields(prior)
        if field.name not in ignored and getattr(prior, field.name) != field.default
    ]
    return f" [{' '.join(changes)}]" if changes else ""
