"""The surveys' own files."""

import csv
import json
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.exceptions import TooFewEpochsError
from quasarmix.core.records import Rejected
from quasarmix.photometry import ReadOptions, curves_from_file

# The table's counts allow for fewer of each survey's cuts.
WITH_ALL_CUTS = {
    "forcedphotometry_req00010459_lc.txt": 364,  # 5 by scisigpix and 3 by sciinpseeing
    "job01088.txt": 111,  # 4 at the detector's edge and 5 by mag5sig
    "kepler_zw229_Q7.fits": 4226,  # flags outside the default mask are kept
}


@pytest.mark.filterwarnings("ignore:.*to fit each alone")
def test_each_format_gives_the_expected_epochs(data_dir):
    folder = data_dir / "formats"
    rows = list(csv.DictReader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        path, options = folder / row["file"], row["options"].split()
        band = options[1] if "--band" in options else None
        lc = qm.read_light_curve(path, band=band, flux="--flux" in options)
        assert len(lc) == WITH_ALL_CUTS.get(path.name, int(row["n_used"])), path
        if row["median_mag"]:
            assert np.median(lc.value) == pytest.approx(float(row["median_mag"]), abs=1e-3), path
        quick = ["--errors", "gaussian", "--draws", "20", "--warmup", "20", "--thin", "1"]
        run = CliRunner().invoke(main, ["fit", str(path), "--json", *options, *quick])
        assert json.loads(run.stdout)["n_used"] == len(lc), path


@pytest.mark.parametrize(
    ("folder", "survey"),
    [
        ("stripe82/quasars", "SDSS Stripe 82"),
        ("stripe82/rrlyrae", "SDSS Stripe 82"),
        ("ztf/quasars", "ZTF"),
        ("macho/quasars", "MACHO"),
    ],
)
@pytest.mark.slow
def test_every_file_reads_or_has_no_epochs(data_dir, folder, survey):
    surveys = Counter()
    for path in (data_dir / folder).iterdir():
        try:
            found = curves_from_file(path, ReadOptions())
        except TooFewEpochsError:
            assert len(path.read_text().split()) <= 1, path
            continue
        for each in found:
            if isinstance(each, Rejected):
                assert each.too_few, each.message
            else:
                assert each.baseline < 4000, path
                surveys[each.origin.survey] += 1
    assert list(surveys) == [survey]


@pytest.mark.parametrize(("folder", "first"), [("quasars", 3), ("rrlyrae", 5)])
def test_stripe_82_agrees_with_numpy(data_dir, folder, first):
    for path in sorted((data_dir / "stripe82" / folder).iterdir())[:40]:
        lc = qm.read_light_curve(path, band="g")
        epochs = np.loadtxt(path, ndmin=2)[:, first : first + 3]
        assert sorted(lc.rows) == np.flatnonzero(epochs[:, 1] > -99).tolist(), path
        assert np.array_equal(epochs[lc.rows].T, [lc.time, lc.value, lc.error])


def test_the_papers_quasar(macho):
    assert (macho.object_id, len(macho), macho.n_dropped) == ("70.11469.82", 242, 10)
