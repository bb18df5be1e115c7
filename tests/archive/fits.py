"""Fits with random draws, since an archive must keep any numbers and needs no sampler."""

import numpy as np

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.chains import Run
from quasarmix.inference import OneCurve
from quasarmix.inference.pipeline import fitted_row
from quasarmix.inference.summary import sampled_columns
from quasarmix.lightcurve import Origin
from quasarmix.models.single import DRWSettings


def made_up_fit(object_id="q1", band="g", *, epochs=12, redshift=None, seed=1, **options):
    rng = np.random.default_rng([seed, epochs])
    value = np.r_[-99.0, rng.normal(19, 0.1, epochs)]
    lc = qm.LightCurve(
        rng.uniform(0, 1000, epochs + 1),
        value,
        0.05,
        object_id=object_id,
        band=band,
        redshift=redshift,
    )
    lc = replaced(lc, origin=Origin("é.csv", "ztf", {"time": "mjd", "value": "mag"}, ("a note",)))
    settings = DRWSettings(**{"draws": 20, "seed": seed} | options)
    posterior = {
        name: rng.random((settings.chains, settings.draws)) for name in settings.parameters
    }
    probability = rng.random(epochs)
    row = fitted_row(
        OneCurve(lc),
        settings,
        sampled_columns(settings, Run(posterior, 2, 1.0, 500.0), probability),
    )
    row |= {name: 7.0 for name in row if name.startswith("evidence")}
    return qm.DRWFit(
        OneCurve(lc), settings, posterior, probability, row | {"flags": "tau_unconstrained"}
    )


def assert_same_fit(found, expected):
    assert found.summary() == expected.summary()
    assert found.settings == expected.settings
    assert list(found.posterior) == list(expected.posterior)
    np.testing.assert_equal(found.posterior, expected.posterior)
    np.testing.assert_equal(found.outlier_probability, expected.outlier_probability)
    np.testing.assert_equal(vars(found.light_curve), vars(expected.light_curve))
