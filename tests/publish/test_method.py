"""A fit's paragraph on its method, and its BibTeX."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

import quasarmix as qm
from quasarmix.mixture import ERROR_MODELS
from .conftest import QUICK, run

ROOT = Path(__file__).parents[2]
LC = qm.simulate_drw(np.arange(0, 900, 10.0), seed=1)


def words(result):
    return " ".join(result.methods_text().split())


def test_it_has_the_numbers_that_were_used():
    prior = qm.SurveyPrior(log10_tau_mean=1.75, log10_tau_sd=0.25, mu_bounds=(15, 25))
    outliers = qm.OutlierPrior(k=50, m=0.1, nu_bounds=(2, 7))
    options = {"prior": prior, "outlier_prior": outliers, "chains": 3, "draws": 40, "seed": 77}
    text = words(qm.fit_drw(LC, thin=2, period_range=(5, 50), **options))
    expected = ["N(1.75, 0.25²)", "U(15, 25)", "Beta(5, 45)", "U(2, 7)", "3 chains of 40 draws"]
    expected += ["thinning of 2", "seed 77", "90 epochs", "5 to 50 days", "flagged not_converged"]
    assert [each for each in [*expected, qm.__version__] if each not in text] == []
    assert not re.search("jitter|night|flux", text)


def test_each_choice_changes_the_words():
    options = [{"errors": name} for name in ERROR_MODELS]
    options += [{"prior": "survey"}, {"jitter": True}, {"nightly": True}, {"latent_errors": True}]
    dated = qm.simulate_drw(LC.time + 60_000, seed=1)
    texts = [words(qm.estimate_drw(dated, **each)).partition("We report")[0] for each in options]
    assert len(set(texts)) == len(options)


def test_an_estimate_claims_no_chains_and_flux_no_bounds():
    text = words(qm.estimate_drw(qm.LightCurve(LC.time, LC.value, LC.error, unit="flux")))
    assert "mode" in text
    assert "fluxes were scaled" in text
    assert not re.search("chain|seed|median|μ ~", text)


def test_each_model_states_its_own(joint, lags, population):
    assert "Cauchy prior of scale 0.07 mag" in words(joint)
    assert "line lags to hbeta behind cont" in words(lags)
    assert "from -5 to 40 days" in words(lags)
    assert "in the rest frame were jointly normal about a linear function of log_mass" in words(
        population
    )
    assert "Beta(1, 9)" in words(population)
    prior = qm.CARMAPrior(log10_ratio_sd=0.8)
    assert "|N(0, 0.8²)|" in words(qm.fit_carma(LC, prior=prior, draws=20, thin=1))
    prior = qm.HierarchicalPrior(beta_mean=2, beta_variance=9, A_scale=4)
    fit = qm.fit_hierarchical(
        np.sin(np.arange(12)), 0.3, prior=prior, errors="gaussian-mixture", **QUICK
    )
    assert "N(2, 3²) for the mean and p(A) ∝ 1/(4 + A)²" in words(fit)
    assert f"variance {fit.alpha:.4g} times" in words(fit)


@pytest.mark.parametrize("kind", ["single", "joint", "lags", "population"])
def test_a_stored_fit_says_the_same(kind, request, tmp_path):
    fit = request.getfixturevalue(kind)
    fit.save(tmp_path / "a.h5")
    with qm.open_archive(tmp_path / "a.h5") as archive:
        assert next(iter(archive)).methods_text() == fit.methods_text()
        assert fit.methods_text()[:40] == archive.methods_text()[:40]


def test_an_old_fit_names_its_own_release_also_when_saved_again(single, tmp_path):
    single.save(tmp_path / "old.h5")
    with h5py.File(tmp_path / "old.h5", "r+") as file:
        file.attrs["quasarmix_version"] = "0.2.1"
        del file.attrs["checksum"]
    with qm.open_archive(tmp_path / "old.h5") as archive:
        assert "Version 0.2.1}" in archive.bibtex()
        archive["quasar"].save(tmp_path / "again.h5")
    with qm.open_archive(tmp_path / "again.h5") as archive:
        assert "quasarmix 0.2.1," in words(archive["quasar"])


def test_an_archive_counts_its_fits_and_a_merge_may_hold_older_ones(survey, here):
    assert "each of 3 light curves" in run(f"summary {survey} --cite").stdout
    run(f"merge {survey} -o merged.h5")
    with qm.open_archive("merged.h5") as archive:
        assert f"{qm.__version__} or earlier" in words(archive)
        assert f"Version {qm.__version__}}}" in archive.bibtex()


def test_a_screen_is_stated_for_an_archive_but_not_for_one_fit(here):
    constant = qm.simulate_drw(LC.time, sigma=1e-6, seed=1)
    curves = [
        qm.LightCurve(lc.time, lc.value, lc.error, object_id=name)
        for name, lc in (("a", LC), ("b", constant))
    ]
    with qm.fit_batch(curves, "run.h5", screen=True, workers=1, progress=False) as archive:
        assert "white noise" in words(archive)
        assert "Gibbs" in words(archive["a"])
        assert "white noise" not in words(archive["a"])
        assert "Gibbs" not in words(archive["b"])


def test_the_command_cites_what_the_citation_file_does():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    paper = citation["preferred-citation"]
    quasar = qm.example_path("quasar.csv")
    printed = run(f"fit {quasar} --method map --cite").stdout
    expected = [paper[key] for key in ("title", "journal", "doi", "year")]
    expected += [author["family-names"] for author in paper["authors"]]
    assert all(str(each) in printed for each in [*expected, f"Version {citation['version']}"])
    assert printed.count("{") == printed.count("}")
    assert run(f"fit {quasar} --cite --json").exit_code == 2


def test_the_paragraph_in_latex(single):
    text = " ".join(single.methods_text(latex=True).split())
    assert text.isascii()
    assert not re.search(r"(?<!\\)[%&]", text)
    assert re.search(r"\\cite\{(\w+)\}", text)[1] in single.bibtex()
    assert r"$\mu$ $\sim$ U($-$30, 30)" in text
