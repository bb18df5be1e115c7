"""Hierarchical fits as records, and back."""

from typing import Any

import numpy as np

from .._arrays import read_only
from ..hierarchical._data import Measurements
from ..hierarchical._result import HierarchicalFit
from ..hierarchical._settings import HierarchicalSettings
from ..hierarchical._summary import Effects
from ._atomic import PathLike
from ._records import Header, Record
from ._write import save_records

settings_from_dict = HierarchicalSettings.from_dict


def save_fit(fit: HierarchicalFit, path: PathLike, *, check: Any, overwrite: bool) -> None:
    """Write an archive whose one row is `fit`."""
    data = {"y": fit.y, "error": fit.error} | fit._effects._asdict()
    if fit.covariate_names:
        data["covariates"] = fit.covariates
    details = {"covariate_names": fit.covariate_names, "labels": fit.labels}
    record = Record(fit.summary(), fit.posterior, data, details)
    header = Header("hierarchical", fit.settings.to_dict())
    save_records(path, header, [record], check=check, overwrite=overwrite)


def fit_from_record(record: Record, settings: HierarchicalSettings) -> HierarchicalFit:
    """Reverse `save_fit`."""
    stored, details = record.data, record.details
    data = Measurements(
        y=read_only(stored["y"]),
        error=read_only(stored["error"]),
        covariates=read_only(stored.get("covariates", np.empty((len(stored["y"]), 0)))),
        covariate_names=tuple(details["covariate_names"]),
        labels=read_only(np.array(details["labels"], dtype=np.str_)),
    )
    effects = Effects(*(stored[name] for name in Effects._fields))
    posterior = dict(record.posterior)
    return HierarchicalFit(data, settings, posterior, effects, record.summary)
