"""A trained classifier, and its file."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import Table

from quasarmix.core.arguments import real_number
from quasarmix.core.bounded_json import JSONLimitError, parse_object
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike, as_path, atomic_write, check_writable
from quasarmix.core.version import __version__
from .conditions import ASPECTS, Conditions
from .ensemble import Ensemble
from .network import Network
from .report import report_lines
from .version_1 import INPUTS

FORMAT = "quasarmix-classifier"
FORMAT_VERSION = 3
BUILT_IN = Path(__file__).with_name("built_in.json")
# In bytes. No model comes near it, and an archive that was given by mistake is not read.
_LARGEST_FILE = 20_000_000
# A model's file names its format within this many bytes, so a truncated one can be recognised.
_HEADER_BYTES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Classifier:
    """A model for `classify_archive`, from `train_classifier` or `load_classifier`.

    Printing it shows its cross-validated report.

    Attributes
    ----------
    class_prior : float
        The share of quasars that `classify_archive` assumes unless it is given another.
    trained_on : dict
        The ``prior``, ``errors``, ``jitter`` and ``unit`` of the training fits, as lists of text.
        Only the unit matters, unless the model is of format version 1.
    report : dict
        The cross-validated figures as plain data: ``completeness``, ``false_positive_rate`` and
        ``contamination`` at p_quasar > 0.5, ``auc``, ``brier``, the lists of rows ``labels``,
        ``roc`` and ``calibration``, and the counts of what was used and ``left_out``.
    held_out : astropy.table.Table or None
        Each training row's ``archive``, ``object_id``, ``band``, ``label``, ``is_quasar``,
        ``fold`` and ``p_quasar`` from the model that did not see it. It is not saved.

    Examples
    --------
    >>> load_classifier().trained_on["unit"]
    ['mag']
    """

    # A single `Network` is a model of format version 1.
    _predictor: Ensemble | Network
    class_prior: float
    trained_on: Conditions
    report: dict[str, Any]
    held_out: Table | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of your own that the model needs."""
        return self._predictor.columns if isinstance(self._predictor, Ensemble) else ()

    def save(self, path: PathLike) -> None:
        """Write the model as JSON. An earlier model at `path` is replaced; no other file is."""
        version = format_version_of(self._predictor)
        predictor_key = "network" if version == 1 else "ensemble"
        stored = {
            "format": FORMAT,
            "format_version": version,
            "quasarmix_version": __version__,
            "class_prior": self.class_prior,
            "trained_on": self.trained_on,
            "inputs": _input_names(version),
            predictor_key: self._predictor.to_dict(),
            "report": self.report,
        }

        # One line for each entry keeps the short ones readable beside the thousands of weights.
        lines = [
            f' "{name}": {json.dumps(value, allow_nan=False)}' for name, value in stored.items()
        ]
        with atomic_write(check_model_path(path)) as temporary:
            temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")

    def __repr__(self) -> str:
        aspects = ["unit"] if isinstance(self._predictor, Ensemble) else ASPECTS
        conditions = "; ".join(
            f"{ASPECTS[aspect]} {', '.join(self.trained_on[aspect])}" for aspect in aspects
        )
        title = (
            f"Quasar classifier with class prior {self.class_prior:g}, for fits with {conditions}"
        )
        if self.columns:
            title += f" and the columns {', '.join(self.columns)}"
        return "\n".join([title, *report_lines(self.report)])


def load_classifier(path: PathLike | None = None) -> Classifier:
    """Read a model that `Classifier.save` or ``quasarmix train`` wrote. It runs no code.

    Parameters
    ----------
    path
        The model's file. By default the built-in model.

    Raises
    ------
    QuasarmixError
        If the file is missing, damaged, not a model, or of a newer format.

    Examples
    --------
    >>> load_classifier().class_prior
    0.5
    """
    path = BUILT_IN if path is None else as_path("the model", path)
    stored = _read_json(path)
    try:
        version = stored["format_version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        if version <= FORMAT_VERSION:
            return _restored(stored, version)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise QuasarmixError(f"the model {path} is damaged: {cause}") from error
    raise QuasarmixError(
        f"the model {path} has the newer format version {version}, and this quasarmix reads up to "
        f"version {FORMAT_VERSION}; upgrade quasarmix"
    )


def check_model_path(path: PathLike) -> Path:
    """Refuse a path at which saving a model would fail, or destroy anything but a model."""
    path = as_path("the output", path)
    check_writable(path)
    if path.exists() and path.stat().st_size:
        try:
            _read_json(path)
        except QuasarmixError as error:
            raise QuasarmixError(
                f"{path} exists and is not a classifier; choose another name, or remove it"
            ) from error
    return path


def _read_json(path: Path) -> dict[str, Any]:
    """Return the content of a file that declares itself a classifier, and refuse any other."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise QuasarmixError(
                f"{path} is not a quasarmix classifier: it is larger than the limit of "
                f"{_LARGEST_FILE / 1e6:g} MB"
            )
        content = path.read_bytes()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise QuasarmixError(f"cannot read the model {path}: {cause}") from error

    try:
        stored = parse_object(content)
    except JSONLimitError as error:
        raise QuasarmixError(f"{path} is not a quasarmix classifier: {error}") from error
    except ValueError as error:
        if f'"{FORMAT}"'.encode() in content[:_HEADER_BYTES]:
            raise QuasarmixError(f"the model {path} is truncated or damaged: {error}") from error
        stored = {}
    if stored.get("format") != FORMAT:
        raise QuasarmixError(
            f"{path} is not a quasarmix classifier, which is a JSON file from `quasarmix train`"
        )
    return stored


def format_version_of(predictor: Ensemble | Network) -> int:
    """Return the format version that holds a predictor, which its inputs decide."""
    if not isinstance(predictor, Ensemble):
        return 1
    return 2 if predictor.n_traits == len(_input_names(2)) else FORMAT_VERSION


def _input_names(version: int) -> list[str]:
    from quasarmix.signals import SLOW_TRAITS, TRAITS

    return list({1: INPUTS, 2: SLOW_TRAITS, 3: TRAITS}[version])


def _restored(stored: dict[str, Any], version: int) -> Classifier:
    """Build a classifier from its file's content. The caller reports any error as damage."""
    input_names = _input_names(version)
    if stored["inputs"] != input_names:
        raise ValueError(f"its inputs are not {', '.join(input_names)}")
    trained_on = {aspect: stored["trained_on"][aspect] for aspect in ASPECTS}
    if not all(isinstance(texts, list) for texts in trained_on.values()):
        raise ValueError("trained_on does not hold lists")

    predictor: Ensemble | Network
    if version == 1:
        predictor = Network.from_dict(stored["network"], n_inputs=len(input_names), n_outputs=1)
    else:
        predictor = Ensemble.from_dict(stored["ensemble"], n_traits=len(input_names))
    class_prior = real_number("class_prior", stored["class_prior"], above=0, below=1)

    model = Classifier(predictor, class_prior, trained_on, stored["report"])
    repr(model)  # reads the descriptive parts, so that a fault in them shows now
    return model
