"""After `quasarmix compile`, nothing is compiled. These tests use the cache that all others do."""

import re

import pytest

from tests.cli.test_startup import run

# Ordinary uses of every feature, on other data than the rehearsals have.
FEATURES = """
import warnings
import numpy as np
import quasarmix as qm
from quasarmix.core.compiled import cache

# Other tests fill the same cache, so a kernel counts as missing unless the command itself used it.
used = set()
file_name = cache.KernelCache._file_name
def noting_file_name(*arguments):
    used.add(file_name(*arguments))
    return file_name(*arguments)
cache.KernelCache._file_name = noting_file_name

from quasarmix.cli import main
main(["compile"], standalone_mode=False)
rehearsed = set(used)
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    warnings.simplefilter("ignore")
    short = {"draws": 100, "thin": 1, "seed": 1}
    lc = qm.read_light_curve(qm.example_path("quasar.csv"))
    long = qm.simulate_drw(np.arange(3100.0), seed=1)
    precise = qm.simulate_drw(np.arange(50.0), error=1e-8, seed=1)
    surveys = [qm.example_path(f"qso1_{name}.csv") for name in ("SDSS", "PS1", "ZTF")]
    fits = [qm.fit_drw(curve, **short) for curve in (lc, long, precise)]
    fits += [qm.estimate_drw(curve) for curve in (lc, long, precise)]
    for options in ({"recipe": "survey"}, {"nightly": True}, {"latent_errors": True},
                    {"errors": "gaussian"}, {"errors": "student-t"}):
        fits += [qm.fit_drw(lc, **short, **options), qm.estimate_drw(lc, **options)]
    joint = qm.fit_joint(surveys, recipe="survey", **short)
    long_bands = qm.simulate_joint(dict.fromkeys("gr", np.arange(1600.0)), seed=1)
    for fit in [*fits, joint, qm.fit_joint(long_bands, **short)]:
        fit.predict(fit.light_curve.time[:5] + 1, draws=8, paths=2)
        fit.residuals()
    hierarchical = qm.fit_hierarchical(lc.value, lc.error, covariates=lc.time, **short)
    fits[0].plot()
    second_order = [qm.fit_carma(lc, **short)]
    second_order.append(qm.fit_carma(lc, order=(2, 1), recipe="survey", **short))
    for fit in second_order:
        fit.predict(lc.time[:5] + 1, draws=8, paths=2)
    qm.compare_fits([fits[0], *second_order])
    qm.structure_function(lc)
    gaussian = qm.fit_carma(lc, errors="gaussian", **short)
    qm.cross_check(gaussian, seed=1, ess=1, max_steps=170, progress=False)
    for fit in (fits[0], joint, hierarchical):
        fit.to_arviz()
        qm.prior_sensitivity(fit, m=0.05)

    survey = qm.example_path("survey.csv")
    qm.fit_batch(survey, "screen.h5", workers=1, screen=True, keep_epochs=False, **short).close()
    with qm.fit_batch(survey, "run.h5", workers=1, recipe="survey", **short) as archive:
        qm.classify_archive(archive)
        archive[archive.summary["object_id"][0]].residuals()
        qm.fit_population(
            archive, "tau_rest", covariates="log_mass", covariate_errors={"log_mass": 0.1},
            catalog=qm.example_path("survey_truth.csv"), warmup=10, **short | {"draws": 20},
        )
    bands = qm.simulate_joint(dict.fromkeys("gri", 40.0 * np.arange(12)), seed=1)
    small = qm.fit_drw(bands[0], errors="gaussian", jitter=True, **short)
    for fit in (small, qm.fit_joint(bands, errors="gaussian", **short)):
        qm.cross_check(fit, seed=1, ess=1, max_steps=170, progress=False)
print("not rehearsed:", sorted(used - rehearsed), "compiled:", len(compilations.buffer))
"""


@pytest.mark.slow
def test_after_the_command_no_feature_compiles_anything(tmp_path):
    first = run("-m", "quasarmix", "compile", "--quiet")
    assert first.stderr == ""
    assert re.search("^The cache is in .+", first.stdout, re.MULTILINE)

    lines = run("-c", FEATURES, folder=tmp_path).stdout.splitlines()
    assert lines[0] == "Everything was compiled already."
    assert lines[-1] == "not rehearsed: [] compiled: 0"
