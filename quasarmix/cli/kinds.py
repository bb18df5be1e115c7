"""The kinds of file that commands write, and how each is recognised by its content."""

import csv
import mmap
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from quasarmix.core.exceptions import QuasarmixError

#: What the metadata of a figure and of a simulated table say of their origin.
FIGURE_MARK = "drawn by quasarmix"
SIMULATION_MARK = "simulated by quasarmix"

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_FIGURE_STARTS = (
    b"\x89PNG",
    b"\xff\xd8\xff",  # JPEG
    b"II*\0",  # little-endian TIFF
    b"MM\0*",  # big-endian TIFF
    b"RIFF",  # WebP
    # PDF and SVG exactly as matplotlib begins them. Any other start may be that of a document which
    # includes one of our figures, and so its mark.
    b"%PDF-1.4\n%\xac\xdc \xab\xba\n",
    b'<?xml version="1.0" encoding="utf-8" standalone="no"?>',
)
_LONGEST_HEADER = 2**20

# The columns by which our tables are recognised.
_HELD_OUT = {"archive", "object_id", "band", "label", "is_quasar", "fold", "p_quasar"}
_SIMULATED = {"object_id", "mjd", "mag", "magerr", "band"}
# These follow object_id, time, band, instrument, and the value and its error.
_INTERCALIBRATED_ENDING = [
    "jitter",
    "calibration_sd",
    "outlier_probability",
    "input_file",
    "input_row",
]
_INTERCALIBRATED_ENDING_START = 6
_EFFECTS = [
    "label",
    "y",
    "error",
    "outlier_probability",
    "random_effects",
    "random_effects_sd",
    "shrinkage",
]
_PREDICTED = ["object_id", "band", "time", "mean", "sd", "unit"]
_RECOVERY = ["parameter", "true", "recovered", "bias", "bias_error", "width", "covered"]
_OF_ENSEMBLE = [
    "band",
    "lag",
    "lag_min",
    "lag_max",
    "n_objects",
    "n_pairs",
    "sf",
    "sf_error",
    "observed",
    "noise",
]
_OPTIONAL_OF_ENSEMBLE = ["group", "ratio", "ratio_error", "model", "model_lo", "model_hi"]
_GIVEN_POPULATION = [
    quantity + suffix
    for quantity in ("sigma", "tau", "sf_inf", "sigma_rest", "tau_rest")
    for suffix in ("", "_lo", "_hi")
]


class Kind(NamedTuple):
    """One kind of output."""

    #: The words that complete the message "FILE exists and is not ...".
    description: str
    #: Whether a file is of this kind. It may raise if not.
    matches: Callable[[Path], bool]
    #: Raises if the name does not say which format to write.
    check_name: Callable[[Path], object] = lambda path: None


def saved_fits(*, of_curves: bool | None) -> Kind:
    """Return the kind of an archive that ``save`` wrote, rather than a batch.

    `of_curves` is true for fits of light curves, false for hierarchical fits, and None for either.
    """

    def matches(path: Path) -> bool:
        from quasarmix.archive import ArchiveFile
        from quasarmix.core.model import CurveModel
        from quasarmix.core.registry import registered_models

        with ArchiveFile(path) as file:
            is_of_curves = isinstance(registered_models()[file.header.model], CurveModel)
            return not file.header.batch and of_curves in (None, is_of_curves)

    what = {True: "light-curve fits", False: "hierarchical fits", None: "fits"}[of_curves]
    return Kind(f"an archive of saved {what}", matches)


def summary_table(columns: Collection[str], chosen: Sequence[str] = ()) -> Kind:
    """Return the kind of a summary table. Any catalogue columns in it must be among `columns`.

    If only some columns are `chosen`, it is the kind of a table that has no others.
    """

    def matches(names: list[str], meta: Mapping[str, Any]) -> bool:
        from quasarmix.core.records import first_columns
        from quasarmix.tables import COMPANIONS

        if chosen:
            return _among(names, [name + end for name in chosen for end in ("", *COMPANIONS)])
        first = list(first_columns("", ""))
        # After the model's columns come a catalogue's, which look just like a user's additions.
        added = names[names.index("dropped") + 1 :]
        known = [*columns, "redshift", "tau_rest", "sigma_rest"]
        return names[: len(first)] == first and _among(added, known)

    return _table("a summary table, or has columns that the new one lacks", matches)


def effects_table(covariates: Collection[str]) -> Kind:
    """Return the kind of a table of random effects, which may hold these covariates."""
    prefixed = [f"covariate_{name}" for name in covariates]
    known = [*_EFFECTS, *covariates, *prefixed, "object_id", "band", *_GIVEN_POPULATION]

    def matches(names: list[str], meta: Mapping[str, Any]) -> bool:
        return names[: len(_EFFECTS)] == _EFFECTS and _among(names, known)

    return _table("a table of random effects, or has columns that the new one lacks", matches)


def check_figure_name(path: Path) -> None:
    """Refuse a name whose extension is not that of a figure."""
    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        suffixes = ", ".join(_FIGURE_SUFFIXES)
        raise QuasarmixError(f"cannot draw in {path}: end its name with {suffixes}")


def _is_figure(path: Path) -> bool:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        # A PDF reader saves annotations after the original's end.
        is_annotated = data.find(b"%%EOF") != data.rfind(b"%%EOF")
        is_marked = data[:100].startswith(_FIGURE_STARTS) and data.find(FIGURE_MARK.encode()) > 0
        return is_marked and not is_annotated


def _is_classifier(path: Path) -> bool:
    from quasarmix.classify import check_model_path

    return bool(check_model_path(path))


def _are_classes(names: list[str], meta: Mapping[str, Any]) -> bool:
    from quasarmix.classify import CLASS_COLUMNS, FEATURES, NAMING_COLUMNS

    first = tuple(names[: len(NAMING_COLUMNS)])
    results = set(names[len(NAMING_COLUMNS) :])
    known = {*CLASS_COLUMNS, "p_region", *FEATURES}
    return first == NAMING_COLUMNS and bool(results) and results <= known


def _are_held_out(names: list[str], meta: Mapping[str, Any]) -> bool:
    return set(names) == _HELD_OUT


def _are_intercalibrated(names: list[str], meta: Mapping[str, Any]) -> bool:
    return names[_INTERCALIBRATED_ENDING_START:] == _INTERCALIBRATED_ENDING


def _is_population_table(names: list[str], meta: Mapping[str, Any]) -> bool:
    is_of_groups = names[:2] == ["group", "n_objects"] and names[-2:] == ["flags", "message"]
    return is_of_groups or names == _RECOVERY or _are_estimates(names, meta)


def _are_estimates(names: list[str], meta: Mapping[str, Any]) -> bool:
    from quasarmix.publish import ESTIMATE_COLUMNS

    return names == list(ESTIMATE_COLUMNS)


def _are_predicted(names: list[str], meta: Mapping[str, Any]) -> bool:
    return names == _PREDICTED


def _is_structure_function(names: list[str], meta: Mapping[str, Any]) -> bool:
    return set(_OF_ENSEMBLE) <= set(names) <= {*_OF_ENSEMBLE, *_OPTIONAL_OF_ENSEMBLE}


def _is_simulation(names: list[str], meta: Mapping[str, Any]) -> bool:
    # The columns alone are those of anyone's photometry. FITS has its keywords in upper case.
    is_marked = SIMULATION_MARK in (meta.get("origin"), meta.get("ORIGIN"))
    return is_marked and set(names) <= _SIMULATED


def _table(description: str, matches: Callable[[list[str], Mapping[str, Any]], bool]) -> Kind:
    """Return a kind of table, which `matches` recognises by its column names and metadata."""

    def matches_file(path: Path) -> bool:
        from quasarmix.tables import is_unedited

        if is_unedited(path):  # LaTeX or MRT, which says only that we wrote it
            return True
        names, meta = _header(path)
        return matches(names, meta)

    def check_name(path: Path) -> None:
        from quasarmix.tables import check_table_path

        check_table_path(path)

    return Kind(description, matches_file, check_name)


def _among(names: Collection[str], known: Collection[str]) -> bool:
    """Return whether all `names` are known, ignoring the escapes that CSV and FITS files add."""

    def bare(name: str) -> bytes:
        return name.lstrip("'").encode("ascii", "backslashreplace")

    return set(map(bare, names)) <= set(map(bare, known))


def _header(path: Path) -> tuple[list[str], Mapping[str, Any]]:
    """Return a table's column names and metadata without reading its rows, which may be many."""
    with path.open("rb") as stream:
        head = stream.read(_LONGEST_HEADER)
    if head.startswith(b"PAR1"):
        from pyarrow import parquet

        schema = parquet.read_schema(path)
        metadata = schema.metadata or {}
        return schema.names, {"origin": metadata.get(b"origin", b"").decode()}
    if head.startswith(b"SIMPLE"):
        from astropy.io import fits

        with fits.open(path) as hdus:
            _, table = hdus  # we write no further extension
            return table.columns.names, dict(table.header)
    lines = head.decode(errors="replace").splitlines()
    if head.startswith(b"# %ECSV"):
        from astropy.table import Table

        comments = list(takewhile(lambda line: line.startswith("#"), lines))
        empty = Table.read(lines[: len(comments) + 1], format="ascii.ecsv")
        return empty.colnames, empty.meta
    return next(csv.reader(lines)), {}


FIGURE = Kind("marked as a figure that quasarmix drew", _is_figure, check_figure_name)
CLASSIFIER = Kind("a classifier", _is_classifier)
CLASSES = _table("a table from `quasarmix classify`", _are_classes)
HELD_OUT = _table("a table of held-out classes", _are_held_out)
SIMULATION = _table("marked as a simulation", _is_simulation)
INTERCALIBRATED = _table("a table of intercalibrated epochs", _are_intercalibrated)
ESTIMATES = _table("a table of a fit's numbers", _are_estimates)
PREDICTION = _table("a table from `quasarmix predict`", _are_predicted)
POPULATION_TABLE = _table("a table of a fit, of groups or of a recovery test", _is_population_table)
STRUCTURE_FUNCTION = _table("an ensemble structure function", _is_structure_function)
