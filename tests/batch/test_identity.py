"""Two runs are the same only if every option is, including those that one of them never had."""

from dataclasses import asdict, fields

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.archive import Header
from quasarmix.batch.output.identity import Identity
from quasarmix.models.single import DRWSettings
from quasarmix.photometry import ReadOptions

OTHER = {
    "errors": "gaussian",
    "prior": "survey",
    "outlier_prior": qm.OutlierPrior(m=0.1),
    "time_unit": "s",
    "jitter": True,
    "nightly": True,
    "latent_errors": True,
    "method": "map",
    "screen": True,
    "flux": True,
    "joint": True,
    "quality_cuts": False,
}
OPTIONS = [field.name for kind in (DRWSettings, ReadOptions) for field in fields(kind)]


def identity(lacking="", **options):
    fitting = {field.name for field in fields(DRWSettings)}
    settings = DRWSettings(**{"seed": 1} | {n: v for n, v in options.items() if n in fitting})
    reading = ReadOptions(**{name: v for name, v in options.items() if name not in fitting})
    plain = settings.to_dict(), asdict(reading)
    for each in plain:
        each.pop(lacking, None)
    header = Header("drw", plain[0], {"reading": plain[1], "version": "1"})
    return Identity(header, np.zeros(0, [("name", "S1")]))


@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "keep_epochs"])
def test_each_option_counts(name):
    (difference,) = identity(**{name: OTHER.get(name, 7)}).differences(identity())
    assert difference.startswith(f"{name} ")


@pytest.mark.parametrize("name", ["jitter", "min_epochs", "flux", "quality_cuts", "table"])
def test_an_option_newer_than_the_earlier_run_had_its_default_there(name):
    assert identity().differences(identity(lacking=name)) == []
    (difference,) = identity(**{name: OTHER.get(name, 7)}).differences(identity(lacking=name))
    assert difference.startswith(f"{name} was ")


def test_whether_epochs_are_kept_counts():
    (difference,) = identity(screen=True, keep_epochs=False).differences(identity(screen=True))
    assert difference.startswith("keep_epochs ")


def test_an_option_of_a_later_version_is_a_difference():
    later = identity()
    later.header.settings["season"] = "survey"
    assert identity().differences(later) == ["season was 'survey' and is now not set"]
