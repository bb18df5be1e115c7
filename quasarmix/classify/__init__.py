"""From an archive to features, selections and classes."""

from .apply import CLASS_COLUMNS, Judge, classify_archive
from .features import FEATURES, feature_table
from .model import Classifier, check_model_path, load_classifier
from .region import region_probability
from .stream import NAMING_COLUMNS
from .train import train_classifier
