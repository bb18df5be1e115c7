"""What a paper says of all the fits in an archive."""

from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.citation import methods_text
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.model import CurveModel

if TYPE_CHECKING:
    from .archive import Archive


def methods_text_of(archive: "Archive", latex: bool) -> str:
    """Do the work of `Archive.methods_text`."""
    model = archive._model
    if not isinstance(model, CurveModel):
        return next(iter(archive)).methods_text(latex=latex)

    rows = archive.read_summary(["status", "unit"])
    data_units = np.asarray(rows["unit"])[rows["status"] == "ok"]
    if not len(data_units):
        raise QuasarmixError(f"nothing in {archive._name} was fitted, so it has no method to state")
    settings = archive.settings
    if len(set(archive._seeds.values())) > 1:
        settings = replaced(settings, seed=None)

    method = model.method(settings, np.unique(data_units).tolist())
    noun = "object" if model.fits_whole_objects else "light curve"
    data = f"one {noun}" if len(data_units) == 1 else f"each of {len(data_units):,} {noun}s"
    return methods_text(method, data, settings, archive._release, row=None, latex=latex)
