"""From an archive to features, selections and classes."""

from ._apply import CLASS_COLUMNS, classify_archive
from ._features import FEATURES, feature_table
from ._model import Classifier, check_model_path, load_classifier
from ._region import region_probability
from ._stream import NAMING_COLUMNS
from ._train import train_classifier
