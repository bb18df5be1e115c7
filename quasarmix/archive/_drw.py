"""Damped random walk fits as records, and back."""

import math
from collections.abc import Sequence
from typing import Any

from .._arrays import read_only
from .._exceptions import QuasarmixError
from ..drw._result import DRWFit
from ..drw._settings import DRWSettings
from ..lightcurve import LightCurve, Origin, label, replaced
from ._atomic import PathLike
from ._records import Header, Record
from ._write import save_records

settings_from_dict = DRWSettings.from_dict

_EPOCH_ARRAYS = {"time": "time", "value": "value", "error": "error", "row": "rows"}
_REST_FRAME = ("redshift", "tau_rest", "sigma_rest")


def save_fit(fit: DRWFit, path: PathLike, *, check: Any = None, overwrite: bool = True) -> None:
    """Write an archive of one fit, with the chains of its cross-check if there is one."""
    if check is not None and (isinstance(check, DRWFit) or not hasattr(check, "posterior")):
        raise QuasarmixError(f"check must be the result of cross_check, not {type(check).__name__}")
    header = Header("drw", fit.settings.to_dict())
    save_records(path, header, [record_of(fit)], check=check, overwrite=overwrite)


def save_fits(fits: Sequence[DRWFit], path: PathLike, *, overwrite: bool = True) -> None:
    """Write an archive of several fits of one model, such as the bands of one file."""
    if not fits:
        raise QuasarmixError(f"there are no fits to save in {path}")
    shared = fits[0].settings
    records: dict[tuple[str, str], Record] = {}
    for fit in fits:
        lc, own, record = fit.light_curve, fit.settings, record_of(fit)
        if (lc.object_id, lc.band) in records:
            raise QuasarmixError(f"{path} cannot hold two fits of {label(lc)}")
        if (own.parameters, own.chains, own.draws) != (
            shared.parameters,
            shared.chains,
            shared.draws,
        ):
            raise QuasarmixError(
                f"the fits in {path} must share their parameters, chains and draws"
            )
        if own != shared:
            record = record._replace(details={**record.details, "settings": own.to_dict()})
        records[lc.object_id, lc.band] = record
    save_records(path, Header("drw", shared.to_dict()), [*records.values()], overwrite=overwrite)


def record_of(fit: DRWFit) -> Record:
    """Return all that restores `fit` but its settings."""
    lc = fit.light_curve
    data = {name: getattr(lc, attribute) for name, attribute in _EPOCH_ARRAYS.items()}
    data["outlier_probability"] = fit.outlier_probability
    details = vars(lc.origin) | {"columns": dict(lc.origin.columns), "dropped": lc.dropped}
    return Record(fit.summary(), fit.posterior, data, details)


def fit_from_record(record: Record, settings: DRWSettings) -> DRWFit:
    """Reverse `record_of`."""
    row, details = dict(record.summary), record.details
    if math.isnan(row.get("redshift", math.nan)):  # the columns are there for other rows
        row = {name: value for name, value in row.items() if name not in _REST_FRAME}
    # The stored epochs are not cleaned again, so that they never change with the rules.
    lc = replaced(
        LightCurve([], [], [], object_id=row["object_id"], band=row["band"]),
        **{attribute: read_only(record.data[name]) for name, attribute in _EPOCH_ARRAYS.items()},
        unit=row["unit"],
        redshift=row.get("redshift"),
        dropped=details["dropped"],
        origin=Origin(
            details["source"], details["survey"], details["columns"], tuple(details["notes"])
        ),
    )
    probability = record.data["outlier_probability"]
    return DRWFit(lc, settings, dict(record.posterior), probability, row)
